"""The installed command, as a real process."""

import contextlib
import http.client
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import tty
from pathlib import Path

from support import preloaded

COMMAND = str(Path(sys.executable).with_name("mpn-edge"))
# Another installation to test as the gateway, such as the Debian package.
GATEWAY = os.environ.get("MPN_EDGE_TEST_GATEWAY", COMMAND)
PATIENCE = 90
# Below the ports that the system gives to clients, or one could take a stopped server's. Each worker has its own.
_PORTS = iter(range(20000 + 500 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]), 32000))


class Starts:
    """Whether gateways start in a new interpreter, as a user's does. The mark `afresh` sets it for a test."""

    are_afresh = False


def _may_fork(program, command, env, options):
    if program != COMMAND or (command == "run" and Starts.are_afresh):
        return False
    return all(name.startswith("MPN_EDGE_") for name in env or ()) and options.keys() <= {"cwd", "input", "preexec_fn"}


def cli(*arguments, status=0, env=None, afresh=False, **options):
    """`afresh` starts a new interpreter, as does an environment that bears on Python's own start."""
    program = GATEWAY if arguments[0] in ("run", "listen", "notify-test") else COMMAND
    command, whole_env = [program, *map(str, arguments)], os.environ | (env or {})
    if _may_fork(program, command[1], env, options) and not afresh:
        done = preloaded.run(command, whole_env, timeout=600, **options)
    else:
        options.setdefault("input", "")
        done = subprocess.run(command, capture_output=True, text=True, env=whole_env, timeout=600, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def as_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def run_on(model, text, *arguments, **options):
    done = cli("run", "--model", model, "--stream", "stdin", *arguments, input=text, **options)
    return [json.loads(line) for line in done.stdout.splitlines()]


def of_type(events, kind):
    return [event for event in events if event["type"] == kind]


def codes(events):
    return [event["code"] for event in of_type(events, "status")]


def wait_until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while True:
        spent = time.thread_time()
        if found := condition():
            return found
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        # A costly look must leave the processor to what it waits for.
        time.sleep(min(0.005 + 10 * (time.thread_time() - spent), 1.5))


def get(port, route, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET", route, headers=headers)
    response = connection.getresponse()
    return response.status, response.read().decode()


def view(port, route=""):
    """The page's JSON."""
    status, body = get(port, f"/api/v1/plants{route}")
    assert status == 200, body
    return json.loads(body)


def free_port():
    for port in _PORTS:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise AssertionError("no free port")


class Gateway:
    def __init__(self, *arguments, env=None, prefix=(), **options):
        command, pipes = [*map(str, prefix), GATEWAY, "run", *map(str, arguments)], [subprocess.PIPE] * 3
        if _may_fork(command[0], "run", env, options):
            self.process = preloaded.Process(command, *pipes, os.environ | (env or {}), **options)
        else:
            self.process = subprocess.Popen(command, 0, None, *pipes, env=os.environ | (env or {}), **options)
        self.events = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with open(self.process.stdout.fileno(), "rb", closefd=False) as lines:
            for line in lines:
                if line.endswith(b"\n"):  # a kill may cut the last
                    self.events.append(json.loads(line))

    def send(self, records):
        data = as_lines(records).encode()
        while data:
            data = data[self.process.stdin.write(data) :]

    def wait_for_status(self, code, times=1):
        wait_until(lambda: codes(self.events).count(code) >= times or self._has_died(), f"status {code}")
        return [event for event in of_type(self.events, "status") if event["code"] == code][times - 1]

    def wait_for_step(self, record):
        def has_come():
            return any(e["type"] == "prediction" and e["time"] == record["time"] for e in reversed(self.events[-50:]))

        wait_until(lambda: has_come() or self._has_died(), f"the prediction for {record['time']}")

    def _has_died(self):
        assert self._reader.is_alive(), f"the gateway ended: {self.process.stderr.read()}"

    def stop(self, how=signal.SIGTERM):
        """how=None ends its input instead."""
        self.process.send_signal(how) if how else self.process.stdin.close()
        assert self.process.wait(PATIENCE) == 0, self.process.stderr.read()
        self._reader.join()
        assert self.process.stderr.read() == b""
        assert "internal_error" not in codes(self.events)
        return self.events

    def kill(self):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        for pipe in (self.process.stdin, self.process.stdout, self.process.stderr):
            pipe.close()
        return self.events


class Cable:
    """A pseudo-terminal behind a link, which can be unplugged and plugged in again under the same name."""

    def __init__(self, link):
        self.link = link
        self.plug()

    def plug(self):
        self.device, self.port = os.openpty()
        tty.setraw(self.port)
        self.link.symlink_to(os.ttyname(self.port))

    def write(self, data):
        data = data.encode() if isinstance(data, str) else data
        while data:
            data = data[os.write(self.device, data) :]

    def unplug(self):
        self.link.unlink()
        os.close(self.device)
        os.close(self.port)
