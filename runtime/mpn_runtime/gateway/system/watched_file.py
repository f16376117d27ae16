"""Notices that a file was replaced."""

from pathlib import Path


class WatchedFile:
    """A file that is polled for changes."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._taken = self._seen = self._signature()

    def has_changed(self) -> bool:
        """True once for each change, after the file has stood still for one look, so that a copy can finish."""
        previous, self._seen = self._seen, self._signature()
        if self._seen != previous or self._seen == self._taken:
            return False
        self._taken = self._seen
        return True

    def mark_taken(self) -> None:
        self._taken = self._seen = self._signature()

    def _signature(self) -> tuple[int, ...] | None:
        try:
            status = self.path.stat() if self.path else None
        except OSError:
            return None
        return status and (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
