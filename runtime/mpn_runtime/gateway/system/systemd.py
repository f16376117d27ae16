"""Tells systemd that the service is ready and alive. Outside systemd it does nothing."""

import os
import time


class SystemdNotifier:
    """A client of systemd's notification socket."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        watchdog = os.environ.get("WATCHDOG_USEC", "")
        self._interval = int(watchdog) / 3e6 if watchdog.isdigit() else None
        self._alive_at = 0.0

    def send(self, message: str) -> None:
        if not self._address:
            return
        import contextlib
        import socket

        address = "\0" + self._address[1:] if self._address.startswith("@") else self._address
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection:
            connection.sendto(message.encode(), socket.MSG_DONTWAIT, address)

    def still_alive(self) -> None:
        if self._interval and time.monotonic() - self._alive_at >= self._interval:
            self._alive_at = time.monotonic()
            self.send("WATCHDOG=1")
