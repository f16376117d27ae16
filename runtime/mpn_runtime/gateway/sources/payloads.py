"""Opens a broker's messages: Sparkplug B by its topic, anything else as JSON or lines."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from mpn_runtime.clock import Clock
from mpn_runtime.errors import MpnError, RecordError, require_extra
from mpn_runtime.gateway.sources.base import MqttMessage
from mpn_runtime.tags.items import Line, lines_of_message
from mpn_runtime.tags.reading import Batch

if TYPE_CHECKING:
    from mpn_runtime.tags.sparkplug import SparkplugHost


class PayloadDecoder:
    """Turns a broker's payloads into lines or batches of readings."""

    def __init__(
        self, source: Any, may_ask_rebirth: bool, report_error: Callable[[str, str], None], saved: Any, clock: Clock
    ) -> None:
        self._source, self._may_ask_rebirth, self._report_error = source, may_ask_rebirth, report_error
        self._saved, self._clock = saved, clock
        self._sparkplug: SparkplugHost | None = None

    def contents(self, message: MqttMessage) -> Sequence[Line | Batch]:
        if not message.payload:  # so a sender takes a topic back
            return [Batch([], forgets=message.topic + end) for end in ("", "/") if message.topic]
        if not message.topic.startswith("spBv1.0/"):
            return lines_of_message(message.payload)
        try:
            return self._host().batches(message.topic, message.payload, message.age, bool(message.acknowledge))
        except MpnError as error:
            self._report_error(error.code if isinstance(error, RecordError) else "bad_line", str(error))
            return []

    def reopen(self, has_session: bool) -> list[Batch]:
        if self._sparkplug or self._saved or self._source.sparkplug_nodes:
            with suppress(MpnError):  # without the extra, no such message can be read either
                return self._host().reopen(has_session, self._source.sparkplug_nodes)
        return []

    def due(self) -> list[Batch]:
        """Call now and then. Gives what has waited long enough for a missing message."""
        return self._sparkplug.due() if self._sparkplug and not self._source.is_lost else []

    def _host(self) -> "SparkplugHost":
        if self._sparkplug is None:
            require_extra("sparkplug")
            from mpn_runtime.tags.sparkplug import SparkplugHost

            publish = self._source.publish if self._may_ask_rebirth else None
            self._sparkplug = SparkplugHost(self._report_error, self._source.hears, publish, self._clock)
            self._sparkplug.restore(self._saved or {})
        return self._sparkplug

    def saved(self) -> Any:
        return self._sparkplug.saved() if self._sparkplug else self._saved
