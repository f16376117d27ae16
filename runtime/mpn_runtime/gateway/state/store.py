"""One plant's state on disk: an SQLite file, synced on every commit, and held by one process."""

import fcntl
import json
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.state.machine_logs import MachineLogs, state_from
from mpn_runtime.gateway.state.migrations import upgraded
from mpn_runtime.gateway.state.outbox import Outbox, OutboxMessage

STORE_VERSION = 3
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, zlib.error)
_MACHINES = (
    "CREATE TABLE IF NOT EXISTS machines (machine TEXT, part INTEGER, content BLOB, PRIMARY KEY (machine, part))"
)
_SCHEMA = f"""
BEGIN;
CREATE TABLE snapshot (id INTEGER PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE outbox (sink TEXT, number INTEGER, kind TEXT NOT NULL, payload TEXT NOT NULL, PRIMARY KEY (sink, number));
{_MACHINES};
PRAGMA user_version = {STORE_VERSION};
COMMIT;
"""


class CorruptStoreError(Exception):
    """The content of a state file is damaged."""


class StoreFailure(Exception):
    """The file is locked, or the disk is full, read-only or failing. The content may be fine."""


class Store:
    """The file of one plant's state. `upgrade` brings a snapshot into today's format."""

    def __init__(self, folder: Path, plant: str, upgrade: Callable[[Any], Any] = upgraded) -> None:
        self._upgrade = upgrade
        self.path = folder / f"{quote(plant, safe='')[:200]}.sqlite"
        self._connection: sqlite3.Connection | None = None
        self._is_older = False
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = self.path.with_suffix(".lock").open("ab")
        except OSError as error:
            raise MpnError(f"cannot keep state in {folder}: {reason_of(error)}. Choose a writable folder") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self._lock.close()
            raise MpnError(f"another process is using {self.path}. Stop it, or use another state folder") from None

    @property
    def is_blank(self) -> bool:
        try:
            return not self.path.stat().st_size
        except OSError as error:
            return isinstance(error, FileNotFoundError)

    def load(self) -> tuple[dict[str, Any] | None, dict[str, list[OutboxMessage]]]:
        """The snapshot, and the unconfirmed messages by sink."""
        try:
            connection = self._connected()
            if connection.execute("PRAGMA quick_check").fetchone()[0] != "ok":
                raise CorruptStoreError
            row = connection.execute("SELECT content FROM snapshot").fetchone()
            messages: dict[str, list[OutboxMessage]] = {}
            for sink, *message in connection.execute("SELECT sink, number, kind, payload FROM outbox ORDER BY number"):
                messages.setdefault(sink, []).append(OutboxMessage(*message))
            return (self._upgrade(json.loads(zlib.decompress(row[0]))) if row else None), messages
        except sqlite3.Error as error:
            raise _judged(error) from error
        except _DAMAGE as error:
            raise CorruptStoreError from error

    def machine_states(self) -> Iterator[tuple[str, dict[str, Any] | None]]:
        """By key, with None for one that is damaged. One at a time, as together they are large."""
        try:
            query = "SELECT machine, part, content FROM machines ORDER BY machine, part"
            for key, rows in groupby(() if self._is_older else self._connected().execute(query), itemgetter(0)):
                try:
                    yield json.loads(key), self._upgrade(state_from(row[1:] for row in rows))
                except _DAMAGE:
                    yield json.loads(key), None
        except sqlite3.Error as error:
            raise MpnError(f"cannot read {self.path} ({error}). If it stays so, move it away") from error

    def save(
        self, snapshot: dict[str, Any] | None, outboxes: dict[str, Outbox], machines: MachineLogs | None = None
    ) -> None:
        """All in one transaction, so that an alarm and the state that raised it are stored together or not at all."""
        try:
            with self._connected() as connection:
                if snapshot is not None:
                    content = zlib.compress(json.dumps(snapshot).encode(), 1)
                    connection.execute("REPLACE INTO snapshot VALUES (1, ?)", (content,))
                if snapshot is not None and self._is_older:  # an older release would drop much
                    connection.execute(_MACHINES)
                    connection.execute(f"PRAGMA user_version = {STORE_VERSION}")
                if machines:
                    connection.executemany("DELETE FROM machines WHERE machine = ?", machines.outdated())
                    connection.executemany("REPLACE INTO machines VALUES (?, ?, ?)", machines.rows())
                for sink, outbox in outboxes.items():
                    gone = [(sink, number) for number in outbox.to_delete]
                    connection.executemany("DELETE FROM outbox WHERE sink = ? AND number = ?", gone)
                    new = [(sink, *message) for message in outbox.to_insert.values()]
                    connection.executemany("REPLACE INTO outbox VALUES (?, ?, ?, ?)", new)
        except sqlite3.Error as error:
            self._disconnect()
            raise _judged(error) from error
        self._is_older &= snapshot is None
        for outbox in outboxes.values():
            outbox.mark_stored()
        if machines:
            machines.mark_stored()

    def set_aside(self) -> Path:
        self._disconnect()
        aside = self.path.with_name(f"{self.path.name}.corrupt-{time.time_ns()}")
        try:
            for suffix in ("", "-wal"):
                if (part := Path(f"{self.path}{suffix}")).exists():
                    part.rename(f"{aside}{suffix}")
        except OSError as error:
            raise StoreFailure(reason_of(error)) from error
        return aside

    def close(self) -> None:
        self._disconnect()
        self._lock.close()

    def _connected(self) -> sqlite3.Connection:
        if self._connection:
            return self._connection
        connection = sqlite3.connect(self.path, timeout=0.2)
        try:
            # Exclusive locking lets the log work without a shared-memory file.
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            if version > STORE_VERSION:
                raise MpnError(
                    f"{self.path} has state format {version}, newer than format {STORE_VERSION} that this release "
                    "reads. Upgrade mpn-edge, or use another state folder"
                )
            for pragma in ("journal_mode = WAL", "synchronous = FULL", "cache_size = -64", "wal_autocheckpoint = 200"):
                connection.execute(f"PRAGMA {pragma}")
            if version == 0:
                connection.executescript(_SCHEMA)
        except BaseException:
            connection.close()
            raise
        self._connection, self._is_older = connection, 0 < version < STORE_VERSION
        return connection

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None


def _judged(error: sqlite3.Error) -> Exception:
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 255
    is_corrupt = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return CorruptStoreError() if is_corrupt else StoreFailure(str(error))
