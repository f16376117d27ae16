"""The output to people."""

from mpn_runtime.events import Event, FaultWarning, Unusual
from mpn_runtime.gateway.notifying.dispatcher import Dispatcher
from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.sinks.base import Done, Outgoing, Sink


class NotificationSink(Sink):
    """Hands one plant's warnings and episodes to the dispatcher.

    That stores them itself, since one message may tell of several plants. So they need no place in the plant's outbox,
    and come here before the plant saves them as done.
    """

    name, title = "notify", "messages"
    types = ("warning", "unusual")
    stored_types = ()

    def __init__(self, dispatcher: Dispatcher, plant: Plant) -> None:
        self._dispatcher, self._plant = dispatcher, plant

    def encode(self, event: Event) -> str:
        return ""  # the dispatcher words it for each target

    def write(self, message: Outgoing, done: Done) -> bool:
        assert isinstance(message.event, FaultWarning | Unusual)
        try:
            self._dispatcher.take(self._plant, message.event)
        except Exception as error:  # a bug in the messages must cost no other sink the event
            self._plant.note_bug(error)
        return True

    @property
    def trouble(self) -> str | None:
        target = self._dispatcher.unreached.get(self._plant.name)
        return target and f"messages not reaching {target}"
