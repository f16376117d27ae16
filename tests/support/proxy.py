"""A TCP relay on loopback, whose connections can be cut."""

import contextlib
import socket
import threading

from support.processes import free_port


class Proxy:
    """`screen` sees a client's first bytes. If it returns bytes, they are the answer, and the client is hung up on."""

    def __init__(self, target_port, screen=lambda _: None):
        self._target, self._screen, self._ends = ("127.0.0.1", target_port), screen, []
        self._unaware = []
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError), client:
            first = client.recv(4096)
            if (answer := self._screen(first)) is not None:
                client.sendall(answer)
                return
            with socket.create_connection(self._target) as server:
                self._ends.append((client, server))
                server.sendall(first)
                back = threading.Thread(target=self._relay, args=(server, client), daemon=True)
                back.start()
                self._relay(client, server)
                back.join()

    def _relay(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
        if sink not in self._unaware:
            with contextlib.suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)

    def cut(self, tells_the_server=True):
        ends, self._ends = self._ends, []
        for client, server in ends:
            if not tells_the_server:
                self._unaware.append(server)
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def tell_the_server(self):
        for server in self._unaware:
            with contextlib.suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()
