"""A small read-only HTTP server. Each client has a thread, and neither a slow one nor many can take much memory."""

import io
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.settings.addresses import address_text

MOST_CLIENTS = 32
_MOST_REQUEST_BYTES = 16 * 1024
_PATIENCE = 10.0


class Response(NamedTuple):
    """An HTTP response."""

    status: int
    content_type: str
    body: bytes
    headers: Mapping[str, str] = {}


Respond = Callable[[str, Message], Response]  # from the path, still percent-encoded, and the request's headers


def plain(status: int, text: str, **headers: str) -> Response:
    return Response(status, "text/plain; charset=utf-8", f"{text}\n".encode(), headers)


class _Handler(BaseHTTPRequestHandler):
    """Answers one request."""

    server: "_Server"
    timeout = _PATIENCE

    def handle(self) -> None:
        """The standard reader would take megabytes of headers, a byte at a time for ever."""
        head, deadline = b"", time.monotonic() + _PATIENCE
        while not (b"\n\r\n" in head or b"\n\n" in head):
            more = self.connection.recv(_MOST_REQUEST_BYTES - len(head))
            if not more or time.monotonic() > deadline:
                return
            head += more
        self.rfile.close()
        self.rfile = io.BytesIO(head)
        self.handle_one_request()

    def do_GET(self) -> None:
        response = self.server.respond(self.path.partition("?")[0], self.headers)
        self.send_response(response.status)
        own = {"Content-Type": response.content_type, "Content-Length": str(len(response.body))}
        for name, value in (own | dict(response.headers)).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(response.body)

    do_HEAD = do_GET

    def _refuse(self) -> None:
        self.send_error(405, "Nothing can be changed here")

    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse

    def version_string(self) -> str:
        return "mpn-edge"

    def log_message(self, format: str, *args: Any) -> None:
        """A request every few seconds is not worth a log line."""


class _Server(ThreadingHTTPServer):
    """A threading server with a limit on its clients."""

    request_queue_size = 4 * MOST_CLIENTS

    def __init__(self, address: tuple[str, int], respond: Respond) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.respond = respond
        self._clients: dict[socket.socket, None] = {}  # oldest first
        self._room = threading.Semaphore(MOST_CLIENTS)
        super().__init__(address, _Handler)

    def server_bind(self) -> None:
        # HTTPServer's own looks the address up in DNS, which nobody configured.
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(self.server_address)

    def process_request(self, request: Any, client_address: Any) -> None:
        """The oldest client makes room, so that idle ones cannot lock the others out."""
        if not self._room.acquire(blocking=False):
            for oldest in list(self._clients)[:1]:
                with suppress(OSError):
                    oldest.shutdown(socket.SHUT_RDWR)
            self._room.acquire()
        self._clients[request] = None
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        super().close_request(request)
        del self._clients[request]
        self._room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is no fault of the gateway's."""


def serve(address: tuple[str, int], what: str, respond: Respond) -> None:
    try:
        server = _Server(address, respond)
    except OSError as error:
        where = address_text(*address)
        raise MpnError(f"cannot serve {what} on {where}: {reason_of(error)}. Choose another address") from error
    threading.Thread(target=server.serve_forever, args=(3600,), name=what, daemon=True).start()
