"""Runs the installed command in a process of its own that has already done its imports.

Those take longer than most tests' work. Tests of the imports, or of how an interpreter starts and ends, start afresh.
"""

import gc
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryFile

_LIBRARIES = ["pandas", "pyarrow.csv", "scipy.signal", "sklearn.ensemble", "sklearn.svm", "skl2onnx", "torch"]
_LIBRARIES += ["onnxruntime.quantization", "matplotlib.figure", "typer", "jinja2"]
_LIBRARIES += ["apprise", "asyncua", "bacpypes3.ipv4.app", "paho.mqtt.client", "prometheus_client", "serial"]
_OWN = ["mpn_edge.cli.app", "mpn_edge.cli.gateway", "mpn_edge.api.training", "mpn_edge.api.scoring"]
_OWN += ["mpn_runtime.gateway.service", "mpn_runtime.machines.family", "mpn_runtime.gateway.plant.recording.stream"]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["mpn_runtime", *_LIBRARIES, *_OWN, __name__])


def collect_rarely():
    """Or each full collection walks all that the training stack has imported."""
    gc.freeze()
    gc.set_threshold(50_000)


class Process:
    """The part of `subprocess.Popen` that the tests use. A stream is a file, or `subprocess.PIPE`."""

    def __init__(self, command, stdin, stdout, stderr, env, cwd=None, preexec_fn=None):
        ends = []
        for name, stream in (("stdin", stdin), ("stdout", stdout), ("stderr", stderr)):
            if stream == subprocess.PIPE:
                theirs, ours = os.pipe()[:: 1 if name == "stdin" else -1]
                setattr(self, name, os.fdopen(ours, "wb" if name == "stdin" else "rb", buffering=0))
            else:
                theirs = os.dup(stream if isinstance(stream, int) else stream.fileno())
            ends.append(Connection(theirs))  # which can be sent to another process
        self.args = list(map(str, command))
        self._process = _CONTEXT.Process(target=_become, args=(self.args, cwd or Path.cwd(), env, ends, preexec_fn))
        self._process.start()
        self.pid = self._process.pid
        for end in ends:
            end.close()

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run(command, env, timeout, input="", **options):
    with TemporaryFile("w+") as given, TemporaryFile("w+") as out, TemporaryFile("w+") as err:
        given.write(input)
        given.seek(0)
        process = Process(command, given, out, err, env, **options)
        try:
            status = process.wait(timeout)
        finally:
            process.kill()
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(command, status, out.read(), err.read())


def _become(command, cwd, env, ends, preexec_fn):
    collect_rarely()
    for number, end in enumerate(ends):
        os.dup2(end.fileno(), number)
        end.close()
    sys.stdin = os.fdopen(0, closefd=False)
    sys.stdout = os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", buffering=1, errors="backslashreplace", closefd=False)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    if preexec_fn:
        preexec_fn()
    sys.argv = command
    try:
        runpy.run_path(command[0], run_name="__main__")
    finally:  # an interpreter does this as it ends, but a forked process would wait for idle workers
        for worker in multiprocessing.active_children():
            worker.terminate()
