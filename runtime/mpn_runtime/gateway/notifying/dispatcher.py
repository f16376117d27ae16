"""Gives each target the notifications that it has chosen. A burst across several plants is one message."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from mpn_runtime.clock import Clock
from mpn_runtime.events import FaultWarning, Unusual
from mpn_runtime.gateway.notifying.digests import page_address
from mpn_runtime.gateway.notifying.formatting import NotificationFormatter
from mpn_runtime.gateway.notifying.notification import Notification
from mpn_runtime.gateway.notifying.outages import Key, OutageTracker, findings
from mpn_runtime.gateway.notifying.queue import NotificationQueue
from mpn_runtime.gateway.notifying.targets import open_targets
from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.settings.notify_settings import NotifySettings
from mpn_runtime.gateway.settings.settings import GatewaySettings
from mpn_runtime.gateway.settings.titles import labels_by_key, with_guess
from mpn_runtime.gateway.state.manager import StateManager, StateUnavailableError
from mpn_runtime.gateway.state.outbox import Outbox, OutboxMessage
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.error_reports import RateLimitedErrors
from mpn_runtime.text.spellings import name_key

_FOLDER = "messages"
_REMEMBERED_EVENTS = 100
_CLOSING_PATIENCE = 5.0


def unknown_faults(all_settings: Iterable[NotifySettings], cards: Mapping[str, ModelCard]) -> list[str]:
    """A slip in a fault's name would keep its warnings from a target without a word. `cards` are by plant."""
    found = []
    for number, settings in enumerate(all_settings, 1):
        chosen = (card for plant, card in cards.items() if _wants_plant(settings, plant))
        known = {key: label for card in chosen for key, label in labels_by_key(card).items()}
        found += [
            f"notify[{number}].faults: no model has the fault {with_guess(name, known)}"
            for name in settings.faults
            if name_key(name) not in known
        ]
    return found


def _wants_plant(settings: NotifySettings, plant: str) -> bool:
    return not settings.plants or plant in settings.plants


def _wants(settings: NotifySettings, event: FaultWarning | Unusual, card: ModelCard) -> bool:
    if event.type not in settings.about or not _wants_plant(settings, event.model):
        return False
    if isinstance(event, Unusual):
        return True
    labels = labels_by_key(card) if settings.faults else {}
    is_chosen = not settings.faults or any(labels.get(name_key(name)) == event.fault for name in settings.faults)
    return is_chosen and event.probability >= settings.min_probability


class Dispatcher:
    """Routes notifications to the queue of each target.

    `name` is that of its file in the state folder. `statuses` gives what it has to say.
    """

    def __init__(self, settings: GatewaySettings, name: str, clock: Clock) -> None:
        self._clock = clock
        self._targets, self._page = open_targets(settings.notify), page_address(settings)
        self.unreached: dict[str, str] = {}  # by plant, a target for which its messages wait
        self._statuses: list[tuple[str, str]] = []
        self._errors = RateLimitedErrors(clock)
        self._state = StateManager(settings.state and settings.state / _FOLDER, name, clock, is_of_a_plant=False)
        try:
            saved, stored = self._state.load()
        except StateUnavailableError as error:
            self._state.close()
            self._state, saved, stored = StateManager(None, name, clock), None, {}
            self._say("outbox_in_memory", f"{error}. Until the next start, unsent messages are not saved")
        if not settings.state:
            self._say("outbox_in_memory", "without --state, unsent messages to people do not survive a restart")
        try:
            self._resume(saved or {}, stored)
        except (LookupError, TypeError, ValueError, AttributeError):
            self._state.discard()
            self._resume({}, {})

    def _resume(self, saved: dict[str, Any], stored: dict[str, list[OutboxMessage]]) -> None:
        self._queues = {
            each.name: NotificationQueue(
                each,
                self._page,
                stored.pop(each.name, []),
                saved.get("targets", {}).get(each.name, {}),
                self._say,
                self._clock,
            )
            for each in self._targets
        }
        self._troubles = OutageTracker(saved.get("troubles", []), self._waits, self._clock)
        # A notification is saved before its plant. After a crash in between, the plant repeats its events.
        self._taken = deque[str](saved.get("taken", ()), _REMEMBERED_EVENTS)
        self._outboxes = {name: queue.outbox for name, queue in self._queues.items()}
        for name, messages in stored.items():
            self._outboxes[name] = Outbox(0, [])
            self._outboxes[name].to_delete = {each.number for each in messages}
            self._say("notify_late", f"dropped what was waiting for {name}, which is no longer a target")
        self._is_unsaved = bool(stored)

    def _say(self, code: str, message: str) -> None:
        if code == "notify_late":  # a backlog has hundreds
            self._errors.add(code, message)
        else:
            self._statuses.append((code, message))

    def statuses(self, is_final: bool = False) -> list[tuple[str, str]]:
        found = [*((each.code, each.message) for each in self._state.notices), *self._statuses]
        self._state.notices.clear()
        self._statuses.clear()
        return found + [each[:2] for each in self._errors.due(is_final)]

    def _waits(self, key: Key) -> dict[str, float]:
        return {
            name: each.settings.trouble_seconds
            for name, each in self._queues.items()
            if key.subject in each.settings.about and _wants_plant(each.settings, key.plant)
        }

    def take(self, plant: Plant, event: FaultWarning | Unusual) -> None:
        if self._is_repeat(event):
            return
        self._taken.append(event.id)
        if isinstance(event, FaultWarning) and event.state != "raised":
            for queue in self._queues.values():
                queue.withdraw(event.episode)
        elif wanting := [each for each in self._queues.values() if _wants(each.settings, event, plant.model.card)]:
            notification = _notification_of(plant, event)
            for queue in wanting:
                queue.add(notification)
        self._save()

    def _is_repeat(self, event: FaultWarning | Unusual) -> bool:
        """Where a count starts anew, an id may come again after its episode has ended."""
        return event.id == next((each for each in reversed(self._taken) if each.startswith(event.episode)), None)

    def poll(self, plants: Sequence[Plant], failed: Mapping[str, str]) -> None:
        for name, notification in self._troubles.notifications(findings(plants, failed)):
            if name in self._queues:
                self._queues[name].add(notification)
        self._each(NotificationQueue.poll)
        self.unreached = {plant: name for name, each in self._queues.items() for plant in each.failing_plants}

    def _each(self, action: Callable[[NotificationQueue], None]) -> None:
        for queue in self._queues.values():
            action(queue)
        self._save()

    def _save(self) -> None:
        queues = self._queues.values()
        if any(each.has_changed for each in queues) or (self._is_unsaved and self._state.is_due(True)):
            self._is_unsaved = not self._state.save(self._snapshot, self._outboxes, only_outboxes=False)
            for queue in queues:
                queue.has_changed = False

    def _snapshot(self) -> dict[str, Any]:
        targets = {name: queue.saved() for name, queue in self._queues.items()}
        return {"targets": targets, "troubles": self._troubles.saved(), "taken": list(self._taken)}

    def close(self) -> None:
        """Gives working targets a moment to take what is left."""
        deadline = time.monotonic() + _CLOSING_PATIENCE
        while True:
            self._each(lambda queue: queue.poll(is_closing=True))
            if time.monotonic() > deadline or not any(each.is_sending for each in self._queues.values()):
                break
            time.sleep(0.02)
        fate = "waits for the next start" if self._state.is_keeping else "is lost, as there is no --state"
        for name in (name for name, queue in self._queues.items() if len(queue)):
            self._say("notify_failing", f"a message to {name} has not been sent, and {fate}")
        self._state.save(self._snapshot, self._outboxes, only_outboxes=False)
        self._state.close()


def _notification_of(plant: Plant, event: FaultWarning | Unusual) -> Notification:
    formatter = NotificationFormatter(plant.model.card, plant.titles)
    if isinstance(event, Unusual):
        return formatter.unusual(event)
    status = plant.status_of(event.machine)
    if status is None or (warning := next((each for each in status.warnings if each.event is event), None)) is None:
        return formatter.warning(event, None, None)
    lasts = None if event.time_unit else warning.seconds_left - status.seconds_behind  # a count has no duration
    return formatter.warning(event, warning.leading_reading, lasts)
