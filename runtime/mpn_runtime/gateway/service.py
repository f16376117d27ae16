"""The gateway's loop. Sources read in threads; all predicting, storing and sending happens on this one."""

import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue

from mpn_runtime.errors import MpnError, reason_of, require_extra
from mpn_runtime.events import Status
from mpn_runtime.gateway.plant import Plant
from mpn_runtime.gateway.settings import GatewaySettings, PlantSettings, split_address
from mpn_runtime.gateway.sinks.stdout import StdoutSink
from mpn_runtime.gateway.sources.base import Delivery, Ended, Notice
from mpn_runtime.gateway.systemd import Notifier
from mpn_runtime.gateway.watched_file import WatchedFile

_TEND_INTERVAL = 0.25
_RETRY_FAILED_INTERVAL = 60.0
_MOST_WAITING_DELIVERIES = 16


class Service:
    """With `is_alone`, a plant that cannot start is an error. Otherwise it is reported, retried, and the rest run."""

    def __init__(self, settings: GatewaySettings, is_alone: bool) -> None:
        self._settings = settings
        self._is_alone = is_alone
        as_json = settings.format == "json" if settings.format else not sys.stdout.isatty()
        self._stdout = StdoutSink(as_json, lossless=all(plant.stream == "stdin" for plant in settings.plants))
        self._tasks: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._plants: list[Plant] = []
        self._readers: dict[Plant, threading.Thread] = {}
        self._failed: dict[str, tuple[PlantSettings, WatchedFile, str]] = {}
        self._retried_at = time.monotonic()
        self._systemd = Notifier()
        self._is_stopping = False
        self._has_failed = False

    def run(self) -> int:
        """Returns the exit status."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self._stop())
        signal.signal(signal.SIGHUP, lambda *_: self._tasks.put(self._reload))
        if self._settings.metrics:
            require_extra("metrics")
            from mpn_runtime.gateway.sinks.metrics import serve_metrics

            serve_metrics(split_address(self._settings.metrics, None, "metrics"), self._plants, self._troubles)
        for settings in self._settings.plants:
            self._start(settings)
        if not self._plants:
            raise MpnError("no plant could start: " + "; ".join(failure[2] for failure in self._failed.values()))
        self._systemd.send("READY=1")
        self._loop()
        self._shut_down()
        if self._stdout.error:
            raise MpnError(f"some lines could not be written to standard output: {self._stdout.error}")
        return int(self._has_failed)

    def _loop(self) -> None:
        tend_at = 0.0
        while self._readers and not self._is_stopping and not self._stdout.is_closed:
            if (now := time.monotonic()) >= tend_at:
                self._tend()
                tend_at = now + _TEND_INTERVAL
            if self._stdout.needs_a_pause:
                self._stdout.drain(_TEND_INTERVAL)
                continue
            try:
                task = self._tasks.get(timeout=tend_at - now)
            except Empty:
                continue
            task()

    def _stop(self) -> None:
        self._is_stopping = True
        self._tasks.put(lambda: None)

    def _start(self, settings: PlantSettings) -> None:
        model_file = WatchedFile(settings.model)
        try:
            plant = Plant(settings, self._settings, self._stdout, self._wake, self._is_alone)
        except MpnError as error:
            if self._is_alone:
                raise
            if settings.name not in self._failed or self._failed[settings.name][2] != str(error):
                now = time.strftime("%Y-%m-%dT%H:%M:%S")
                status = Status(now, settings.name, "plant_failed", f"not running, and will be tried again: {error}")
                self._stdout.write(self._stdout.line_of(status), is_essential=True)
            self._failed[settings.name] = settings, model_file, str(error)
            return
        self._failed.pop(settings.name, None)
        self._plants.append(plant)
        plant.start()
        self._readers[plant] = threading.Thread(target=self._read, args=(plant,), name=plant.name, daemon=True)
        self._readers[plant].start()

    def _wake(self) -> None:
        self._tasks.put(self._pump)

    def _pump(self) -> None:
        for plant in self._plants:
            self._guarded(plant, plant.pump)

    def _read(self, plant: Plant) -> None:
        room = threading.Semaphore(_MOST_WAITING_DELIVERIES)

        def deliver(delivery: Delivery) -> None:
            room.acquire()
            self._tasks.put(partial(self._receive, plant, delivery, room))

        plant.source.deliver = deliver
        try:
            plant.source.read()
        except Exception as error:
            deliver(Ended(reason_of(error)))
        else:
            deliver(Ended())

    def _receive(self, plant: Plant, delivery: Delivery, room: threading.Semaphore) -> None:
        if isinstance(delivery, Notice):
            self._guarded(plant, partial(plant.say, delivery.code, delivery.message))
        elif not isinstance(delivery, Ended):
            self._guarded(plant, partial(plant.take, delivery))
        elif not self._is_stopping:
            del self._readers[plant]
            self._guarded(plant, partial(plant.finish, input_ended=True))
            if delivery.error:
                self._has_failed = plant.source.is_lost = True
                plant.say("source_failed", f"the source stopped for good: {delivery.error}")
            elif self._is_alone and not plant.monitor.records and plant.monitor.complaints.totals:
                self._has_failed = True
                print("error: no line of the input was usable; the status lines say why", file=sys.stderr)
        room.release()

    def _guarded(self, plant: Plant, action: Callable[[], None]) -> None:
        """A bug that one plant runs into must not stop the others, nor that plant's next record."""
        try:
            action()
        except Exception as error:
            plant.monitor.complaints.add("internal_error", f"internal error: {type(error).__name__}: {error}")

    def _tend(self) -> None:
        for plant in self._readers:
            self._guarded(plant, plant.tend)
        is_time_to_retry = time.monotonic() - self._retried_at >= _RETRY_FAILED_INTERVAL
        if is_time_to_retry:
            self._retried_at = time.monotonic()
        for settings, model_file, _ in list(self._failed.values()):
            if is_time_to_retry or model_file.has_changed():
                self._start(settings)
        self._systemd.still_alive()

    def _reload(self) -> None:
        for plant in self._readers:
            self._guarded(plant, plant.reload)
        for settings, _, _ in list(self._failed.values()):
            self._start(settings)

    def _troubles(self) -> dict[str, str | None]:
        return dict.fromkeys(list(self._failed), "not running") | {p.name: p.trouble for p in list(self._plants)}

    def _shut_down(self) -> None:
        self._systemd.send("STOPPING=1")
        was_told_to_stop, self._is_stopping = self._is_stopping, True
        for plant in self._readers:
            plant.source.stopping.set()
        # What was received is still predicted.
        deadline = time.monotonic() + 2.0
        while not self._stdout.is_closed and time.monotonic() < deadline:
            try:
                self._tasks.get(timeout=0.05 if self._readers else 0)()
            except Empty:
                break
        for plant in self._readers:
            self._guarded(plant, partial(plant.finish, input_ended=False))
        self._is_stopping = was_told_to_stop
        while not self._stdout.drain(patience=1.0) and not self._is_stopping:
            pass
        for plant in self._plants:
            plant.close()
