"""Opens the source that some settings name. Optional libraries load only when asked for."""

from collections.abc import Callable
from typing import NamedTuple

from mpn_runtime.errors import require_extra
from mpn_runtime.gateway.settings.settings import BrokerSettings
from mpn_runtime.gateway.settings.source_settings import SourceSettings
from mpn_runtime.gateway.sources.base import Source
from mpn_runtime.tags.reading import Reading


class SourceOptions(NamedTuple):
    """What the reader asks of its sources."""

    step: float
    poll_interval: float
    wants: Callable[[Reading], int]  # true, false or ONLY_RECORDED. Called on a source's thread.
    must_exist: bool
    broker: BrokerSettings | None
    client_id: str
    keeps_session: bool


def open_source(settings: SourceSettings, needs: SourceOptions) -> Source:
    if settings.stream == "stdin":
        from mpn_runtime.gateway.sources.stdin import StdinSource

        return StdinSource()
    if settings.stream == "serial":
        from mpn_runtime.gateway.sources.serial.source import SerialSource

        return SerialSource(settings.port, settings.framing, needs.must_exist)
    require_extra(str(settings.stream))
    if settings.stream == "modbus" and settings.modbus:
        from mpn_runtime.gateway.sources.modbus.source import ModbusSource

        return ModbusSource(settings.modbus, needs.poll_interval)
    if settings.stream == "opcua" and settings.opcua:
        from mpn_runtime.gateway.sources.opcua.source import OpcUaSource

        return OpcUaSource(settings.opcua, needs.step, needs.wants)
    if settings.stream == "bacnet" and settings.bacnet:
        from mpn_runtime.gateway.sources.bacnet.source import BacnetSource

        return BacnetSource(settings.bacnet, needs.poll_interval, needs.wants)
    from mpn_runtime.gateway.sources.mqtt import MqttSource

    assert needs.broker
    if any(topic.startswith("spBv1.0/") for topic in settings.topic):
        require_extra("sparkplug")
    return MqttSource(needs.broker, settings.topic, needs.client_id, needs.step, needs.keeps_session)
