"""The gateway's loop. Sources read in threads; all predicting, storing and sending happens on this one."""

import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, NamedTuple

from mpn_runtime.clock import SYSTEM_CLOCK, Clock
from mpn_runtime.errors import MpnError, UsageError, require_extra
from mpn_runtime.events import Status
from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.settings.addresses import split_address
from mpn_runtime.gateway.settings.settings import GatewaySettings, PlantSettings
from mpn_runtime.gateway.sinks.base import Sink
from mpn_runtime.gateway.sinks.stdout import StdoutSink, StdoutWriter
from mpn_runtime.gateway.sources.base import Delivery, Ended
from mpn_runtime.gateway.state.manager import StateUnavailableError
from mpn_runtime.gateway.status import Reason, Trouble
from mpn_runtime.gateway.system.backoff import Backoff
from mpn_runtime.gateway.system.descriptors import allow_many
from mpn_runtime.gateway.system.loop_lock import LoopLock
from mpn_runtime.gateway.system.systemd import SystemdNotifier
from mpn_runtime.gateway.system.watched_file import WatchedFile

if TYPE_CHECKING:
    from mpn_runtime.gateway.notifying.dispatcher import Dispatcher

_TICK_INTERVAL, _LONGEST_TICK_INTERVAL = 0.25, 1.0
_STUCK_AFTER = 30.0
_MOST_WAITING_DELIVERIES = 16


class _Failure(NamedTuple):
    """A plant that could not start."""

    settings: PlantSettings
    model_file: WatchedFile
    message: str
    retry: Backoff


class Service:
    """The gateway: all its plants, and the loop that serves them.

    A plant that cannot start is reported and retried while the rest run.

    If none can, as with `is_alone`, that is an error, unless one only waits for its state, or people are to be told.
    """

    def __init__(self, settings: GatewaySettings, is_alone: bool, clock: Clock = SYSTEM_CLOCK) -> None:
        if settings.record and not settings.state:
            raise UsageError("--record keeps the steps in the state folder, so it needs --state DIR")
        if settings.web_url and not settings.web:
            raise UsageError("--web-url is the address of the page, so it needs --web [HOST:]PORT")
        self._settings, self._clock = settings, clock
        self._is_alone = is_alone
        as_json = settings.format == "json" if settings.format else not sys.stdout.isatty()
        self._stdout = StdoutWriter(as_json, lossless=all(list(p.all_sources) == ["stdin:"] for p in settings.plants))
        self._tasks: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._lock = LoopLock()
        self._plants: list[Plant] = []
        self._readers: dict[Plant, set[str]] = {}  # the sources that have not ended
        self._failed: dict[str, _Failure] = {}
        self._waiting_for_state: set[str] = set()
        self._polled_at = time.monotonic()
        self._systemd = SystemdNotifier()
        self._dispatcher: Dispatcher | None = None
        self._is_stopping = False
        self._has_failed = False

    def run(self) -> int:
        """Returns the exit status."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self._stop())
        signal.signal(signal.SIGHUP, lambda *_: self._tasks.put(self._reload))
        allow_many()
        with self._lock:
            self._start_up()
        self._loop()
        with self._lock:
            self._shut_down()
        if self._stdout.error:
            raise MpnError(f"some lines could not be written to standard output: {self._stdout.error}")
        return int(self._has_failed)

    def _start_up(self) -> None:
        if self._settings.metrics:
            require_extra("metrics")
            from mpn_runtime.gateway.web.metrics import serve_metrics

            address = split_address(self._settings.metrics, None, "metrics")
            serve_metrics(address, self._plants, self._troubles, self._lock)
        greeting = self._serve_page() if self._settings.web else ""
        if self._settings.notify:
            from mpn_runtime.gateway.notifying import dispatcher

            name = self._settings.plants[0].title if self._is_alone else "gateway"
            self._dispatcher = dispatcher.Dispatcher(self._settings, name, self._clock)
        for settings in self._settings.plants:
            self._start(settings)
        for plant in self._plants[: bool(greeting)]:
            plant.say("web_ready", greeting)
        if not self._has_work:
            raise MpnError("no plant could start: " + "; ".join(failure.message for failure in self._failed.values()))
        if self._dispatcher and not self._failed:
            cards = {plant.name: plant.model.card for plant in self._plants}
            for message in dispatcher.unknown_faults(self._settings.notify, cards):
                self._say("unknown_fault", message)
        self._systemd.send("READY=1")

    @property
    def _has_work(self) -> bool:
        return bool(self._readers or self._waiting_for_state or (self._dispatcher and not self._plants))

    def _serve_page(self) -> str:
        from mpn_runtime.gateway.web.site import Site

        return Site(self._settings, self._plants, self._failures, self._lock).greeting

    def _failures(self) -> dict[str, str]:
        return {failure.settings.title: failure.message for failure in self._failed.values()}

    def _say(self, code: str, message: str, failed_plant: str = "") -> None:
        """What concerns the whole gateway goes out with its first plant."""
        if self._plants and not failed_plant:
            self._guarded(self._plants[0], partial(self._plants[0].say, code, message))
        else:
            name = failed_plant or self._settings.plants[0].title
            now = time.strftime("%Y-%m-%dT%H:%M:%S", time.localtime(self._clock.wall()))
            status = Status(now, name, code, message)
            self._stdout.write(self._stdout.line_of(status), is_essential=True)

    def _notifying(self, action: Callable[["Dispatcher"], None]) -> None:
        """A bug in the messages must stop no plant."""
        try:
            if self._dispatcher:
                action(self._dispatcher)
        except Exception as error:
            for plant in self._plants[:1]:
                plant.note_bug(error)

    def _shared_sinks(self, plant: Plant) -> list[Sink]:
        if not self._dispatcher:
            return [StdoutSink(self._stdout)]
        from mpn_runtime.gateway.notifying.sink import NotificationSink

        return [StdoutSink(self._stdout), NotificationSink(self._dispatcher, plant)]

    def _loop(self) -> None:
        poll_at = 0.0
        while self._has_work and not self._is_stopping and not self._stdout.is_closed:
            if (now := time.monotonic()) >= poll_at:
                with self._lock:
                    self._poll()
                # With hundreds of plants, polling would otherwise be most of the work.
                poll_at = now + min(max(_TICK_INTERVAL, 20 * (self._polled_at - now)), _LONGEST_TICK_INTERVAL)
            if self._stdout.needs_a_pause:
                self._stdout.drain(_TICK_INTERVAL)
                continue
            try:
                task = self._tasks.get(timeout=poll_at - now)
            except Empty:
                continue
            with self._lock:
                task()

    def _stop(self) -> None:
        self._is_stopping = True
        self._tasks.put(lambda: None)

    def _start(self, settings: PlantSettings) -> None:
        model_file = WatchedFile(settings.model)
        try:
            plant = Plant(settings, self._settings, self._wake, self._is_alone, self._clock)
        except MpnError as error:
            is_waiting = isinstance(error, StateUnavailableError)
            if self._is_alone and not is_waiting:
                raise
            self._note_failure(settings, model_file, str(error), is_waiting)
            return
        self._failed.pop(settings.name, None)
        self._waiting_for_state.discard(settings.name)
        self._plants.append(plant)
        plant.start(self._shared_sinks(plant))
        self._readers[plant] = set(plant.sources)
        for key in plant.sources:
            threading.Thread(target=self._read, args=(plant, key), name=f"{plant.name} {key}", daemon=True).start()

    def _note_failure(self, settings: PlantSettings, model_file: WatchedFile, message: str, is_waiting: bool) -> None:
        failure = self._failed.get(settings.name)
        if failure is None or failure.message != message:
            self._say("plant_failed", f"not running, and will be tried again: {message}", settings.title)
            retry = Backoff(0.5, 5.0, self._clock) if is_waiting else Backoff(2.0, 60.0, self._clock)
            failure = _Failure(settings, model_file, message, retry)
        failure.retry.failed()
        self._failed[settings.name] = failure._replace(model_file=model_file)
        if is_waiting:
            self._waiting_for_state.add(settings.name)

    def _wake(self, plant: Plant) -> None:
        self._tasks.put(partial(self._guarded, plant, plant.poll_outputs))

    def _read(self, plant: Plant, key: str) -> None:
        room, source = threading.Semaphore(_MOST_WAITING_DELIVERIES), plant.sources[key]

        def deliver(delivery: Delivery) -> None:
            room.acquire()
            self._tasks.put(partial(self._receive, plant, key, delivery, room))

        source.deliver = deliver
        deliver(source.read_supervised())

    def _receive(self, plant: Plant, key: str, delivery: Delivery, room: threading.Semaphore) -> None:
        if not isinstance(delivery, Ended):
            self._guarded(plant, partial(plant.receive, key, delivery))
        elif not self._is_stopping:
            self._end(plant, key, delivery.error)
        room.release()

    def _end(self, plant: Plant, key: str, error: str | None) -> None:
        self._readers[plant].remove(key)
        if self._readers[plant]:
            plant.note_source(key, is_alive=False)
        else:
            del self._readers[plant]
            self._guarded(plant, partial(plant.finish, input_ended=True))
        if error:
            self._has_failed = plant.sources[key].is_lost = True
            plant.say("source_failed", f"the source stopped for good: {error}")
        elif self._is_alone and not (self._readers or plant.records) and plant.status().whole.error_counts:
            self._has_failed = True
            print("error: no line of the input was usable; the status lines say why", file=sys.stderr)

    def _guarded(self, plant: Plant, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            plant.note_bug(error)

    def _poll(self) -> None:
        for plant in self._readers:
            self._guarded(plant, plant.poll)
        for failure in list(self._failed.values()):
            if failure.retry.is_due or failure.model_file.has_changed():
                self._start(failure.settings)
        self._notifying(lambda dispatcher: dispatcher.poll(self._plants, self._failures()))
        if self._dispatcher:
            for code, message in self._dispatcher.statuses():
                self._say(code, message)
        self._polled_at = time.monotonic()
        self._systemd.still_alive()

    def _reload(self) -> None:
        for plant in self._readers:
            self._guarded(plant, plant.reload)
        for failure in list(self._failed.values()):
            self._start(failure.settings)

    def _troubles(self) -> dict[str, Trouble]:
        """Of the plants that cannot speak for themselves."""
        found = {failure.settings.title: Trouble(Reason.NOT_RUNNING) for failure in list(self._failed.values())}
        if time.monotonic() - self._polled_at > _STUCK_AFTER:
            found |= {plant.name: Trouble(Reason.NOT_RESPONDING) for plant in list(self._plants)}
        return found if found or self._plants else {"": Trouble(Reason.STARTING)}

    def _shut_down(self) -> None:
        self._systemd.send("STOPPING=1")
        was_told_to_stop, self._is_stopping = self._is_stopping, True
        for plant in self._readers:
            for source in plant.sources.values():
                source.stopping.set()
        # What was received is still predicted.
        deadline = time.monotonic() + 2.0
        while not self._stdout.is_closed and time.monotonic() < deadline:
            try:
                self._tasks.get(timeout=0.05 if self._readers else 0)()
            except Empty:
                break
        for plant in self._readers:
            self._guarded(plant, partial(plant.finish, input_ended=False))
        self._notifying(lambda dispatcher: dispatcher.close())
        if self._dispatcher:
            for code, message in self._dispatcher.statuses(is_final=True):
                self._say(code, message)
        self._is_stopping = was_told_to_stop
        while not self._stdout.drain(patience=1.0) and not self._is_stopping:
            pass
        for plant in self._plants:
            plant.close()
