"""A real webhook and a real mail server on loopback, which can go away and come back."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from support.processes import free_port, wait_until

SECRET = "s3cr3tT0ken"


class Inbox:
    """`messages` are (title, body)."""

    def __init__(self):
        self.port, self.messages, self._server = free_port(), [], None

    def wait_for(self, count=1):
        wait_until(lambda: len(self.messages) >= count, f"message {count}")
        return self.messages[count - 1]

    @property
    def titles(self):
        return [title for title, _ in self.messages]


class Webhook(Inbox):
    def __init__(self):
        super().__init__()
        self.url = f"json://crew:{SECRET}@127.0.0.1:{self.port}/{SECRET}"
        self.status, self.requests, self.may_answer = 200, [], threading.Event()
        self.may_answer.set()

    def start(self, tls=None):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                hook.requests.append(content := json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                hook.may_answer.wait()
                if (status := hook.status) == 200:
                    hook.messages.append((content.get("title"), content.get("message")))
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps({"ok": True, "path": self.path}).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self._server.handle_error = lambda *_: None  # the gateway was killed
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        self.may_answer.set()
        if self._server:
            self._server.shutdown()
            self._server.server_close()
        self._server = None


class MailServer(Inbox):
    """It refuses the recipient `nobody`."""

    def __init__(self):
        super().__init__()
        self.url = f"mailto://127.0.0.1:{self.port}?from=gateway@plant.example&to=crew@plant.example"
        self.mails = []

    def start(self):
        self._server = Controller(self, hostname="127.0.0.1", port=self.port, server_hostname="mail", ready_timeout=60)
        self._server.start()
        return self

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("nobody@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(mail := email.message_from_bytes(envelope.content, policy=email.policy.default))
        self.messages.append((mail["Subject"], mail.get_body().get_content().replace("\r\n", "\n").strip()))
        return "250 OK"

    def stop(self):
        if self._server:
            self._server.stop()
        self._server = None
