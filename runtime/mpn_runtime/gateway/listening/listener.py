"""Runs some sources for a while, and surveys what they deliver."""

import os
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import Empty, Queue

from mpn_runtime.clock import SYSTEM_CLOCK
from mpn_runtime.gateway.listening.survey import Survey
from mpn_runtime.gateway.settings.settings import BrokerSettings
from mpn_runtime.gateway.settings.source_settings import SourceSettings
from mpn_runtime.gateway.sources.base import Delivery, Ended, MqttMessage, Notice, Reconnected, SaveNow, Source
from mpn_runtime.gateway.sources.opening import SourceOptions, open_source
from mpn_runtime.gateway.sources.payloads import PayloadDecoder

_POLL_INTERVAL, _TICK_INTERVAL = 5.0, 0.25


def listen_to(
    settings: dict[str, SourceSettings],
    broker: BrokerSettings | None,
    survey: Survey,
    seconds: float,
    say: Callable[[str], None],
) -> None:
    """Ends early when the input does, or on Ctrl-C. A session of its own leaves a running gateway's queue alone."""
    client_id = f"{broker.client_id}-listen" if broker and broker.client_id else f"mpn-listen-{os.urandom(6).hex()}"
    needs = SourceOptions(
        _POLL_INTERVAL, min(_POLL_INTERVAL, seconds / 3), lambda _: True, True, broker, client_id, False
    )
    sources = {key: open_source(each, needs) for key, each in settings.items()}
    payloads = PayloadDecoder(
        sources.get("mqtt:"), any(each.rebirth for each in settings.values()), survey.report_error, None, SYSTEM_CLOCK
    )
    inbox: Queue[tuple[str, Delivery]] = Queue(64)
    for key, source in sources.items():
        threading.Thread(target=partial(_read, key, source, inbox), daemon=True).start()
    deadline, running = time.monotonic() + seconds, len(sources)
    try:
        while running and (left := deadline - time.monotonic()) > 0:
            for batch in payloads.due():
                survey.take(batch, "", "mqtt:")
            try:
                key, delivery = inbox.get(timeout=min(left, _TICK_INTERVAL))
            except Empty:
                continue
            if isinstance(delivery, Reconnected):
                payloads.reopen(delivery.has_session)
            elif isinstance(delivery, Notice):
                say(delivery.message)
            elif isinstance(delivery, Ended):
                running -= 1
            elif isinstance(delivery, MqttMessage):
                for line in payloads.contents(delivery):
                    survey.take(line, delivery.topic, key)
            elif not isinstance(delivery, SaveNow):
                for line in delivery:
                    survey.take(line, "", key)
    except KeyboardInterrupt:
        pass
    for source in sources.values():
        source.deliver = lambda _: None
        source.stopping.set()
        source.close()


def _read(key: str, source: Source, inbox: Queue[tuple[str, Delivery]]) -> None:
    source.deliver = lambda delivery: inbox.put((key, delivery))
    inbox.put((key, source.read_supervised()))
