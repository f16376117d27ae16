"""The libraries' own OPC UA and BACnet servers, and a Sparkplug node, on loopback."""

import asyncio
import threading
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from asyncua import Server, ua
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.device import DeviceObject
from bacpypes3.local.object import Object
from bacpypes3.object import AnalogInputObject, BinaryValueObject, MultiStateValueObject
from bacpypes3.pdu import IPv4Address

from mpn_runtime.tags.sparkplug_schema import Payload
from support.processes import free_port

# The first server keeps its standard nodes here, which take seconds to build.
_SHELF = TemporaryDirectory()


class InThread:
    def __init__(self):
        self.port, self._loop = free_port(), asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)


class OpcUaServer(InThread):
    """A tag 'A.B' is the variable Objects/Plant/A/B, with the node id ns=2;s=Line.A.B."""

    def __init__(self, prepare=None, **options):
        super().__init__()
        self.url, self._prepare, self._options = f"opc.tcp://127.0.0.1:{self.port}", prepare, options

    def start(self, tags, seconds):
        self.run(self._start(tags, seconds))

    async def _start(self, tags, seconds):
        self.server = server = Server(**self._options)
        await server.init(shelf := Path(_SHELF.name, "standard nodes"))
        shelf.touch()  # asyncua looks for this name, which not every dbm makes
        server.set_endpoint(self.url)
        await server.register_namespace("urn:plant")
        folders, self._nodes = {"": await server.nodes.objects.add_folder(2, "Plant")}, {}
        for name, value in tags.items():
            folder, _, leaf = name.rpartition(".")
            folders[folder] = folders.get(folder) or await folders[""].add_folder(2, folder)
            kind = value if isinstance(value, bool | str) else 0.0
            self._nodes[name] = await folders[folder].add_variable(f"ns=2;s=Line.{name}", f"2:{leaf}", kind)
        await self._write(tags, seconds)
        if self._prepare:
            await self._prepare(server)
        await server.start()

    def write(self, tags, seconds):
        self.run(self._write(tags, seconds))

    async def _write(self, tags, seconds):
        for name, value in tags.items():
            status = ua.StatusCode(ua.StatusCodes.BadSensorFailure if value is None else ua.StatusCodes.Good)
            variant = ua.Variant(value if isinstance(value, bool | str) else float(value or 0))
            sent = ua.DataValue(variant, status, SourceTimestamp=datetime.fromtimestamp(seconds, UTC))
            await self.server.write_attribute_value(self._nodes[name].nodeid, sent)

    def stop(self):
        self.run(self.server.stop())


class _Analog(Object, AnalogInputObject):
    pass


class _Binary(Object, BinaryValueObject):
    pass


class _States(Object, MultiStateValueObject):
    pass


def _values_in(answer):
    if hasattr(answer, "propertyValue"):
        yield answer.objectIdentifier, answer.propertyIdentifier, answer
    for result in getattr(answer, "listOfReadAccessResults", ()):
        yield from (
            (result.objectIdentifier, each.propertyIdentifier, each.readResult) for each in result.listOfResults
        )


class BacnetDevice(InThread):
    """`before_poll` is awaited ahead of each request for many values. `requests` has the kinds of all requests."""

    def __init__(self, reads_many=True):
        super().__init__()
        self.address, self.requests, self._reads_many = f"127.0.0.1:{self.port}", set(), reads_many
        self.before_poll = self.before_answer = None
        self.ignores, self.answered = lambda _request: False, 0
        self.sent_instead = {}  # of an object's present value

    def start(self, tags):
        self.run(self._start(tags))

    async def _start(self, tags):
        owner = self

        class Application(NormalApplication):
            last_asked = None

            async def indication(self, request):
                if (number := getattr(request, "apduInvokeID", None)) is not None and number == self.last_asked:
                    return  # asked again, while the first is held up
                if owner.ignores(request):
                    return
                self.last_asked, owner.answered = number, owner.answered + 1
                if owner.before_answer:
                    await owner.before_answer()
                owner.requests.add(kind := type(request).__name__)
                if kind == "ReadPropertyMultipleRequest" and owner.before_poll:
                    await owner.before_poll()
                await super().indication(request)

            async def response(self, answer):
                for identifier, name, holder in _values_in(answer):
                    if identifier in owner.sent_instead and str(name) == "present-value":
                        holder.propertyValue = owner.sent_instead[identifier]
                await super().response(answer)

        if not self._reads_many:
            Application.do_ReadPropertyMultipleRequest = None
        own = DeviceObject(objectIdentifier=("device", 7), objectName="Roof")
        self._application, self.objects = Application(own, IPv4Address(f"127.0.0.1/32:{self.port}")), {}
        await self._download(tags)

    def download(self, tags):
        """Its objects are numbered in this order."""
        self.run(self._download(tags))

    async def _download(self, tags):
        for point in self.objects.values():
            self._application.delete_object(point)
        self.objects = {}
        for number, (name, value) in enumerate(tags.items()):
            if isinstance(value, bool):
                point = _Binary(objectIdentifier=("binary-value", number), objectName=name)
            elif isinstance(value, str):
                point = _States(
                    objectIdentifier=("multi-state-value", number), objectName=name, stateText=["Day", "Night"]
                )
            else:
                point = _Analog(objectIdentifier=("analog-input", number), objectName=name)
            self.objects[name] = point
            self._application.add_object(point)
        self.write(tags)
        await asyncio.sleep(0.05)

    def write(self, tags):
        for name, value in tags.items():
            point = self.objects[name]
            if isinstance(point, _Analog):
                point.presentValue = float(value or 0)
                point.reliability = "no-sensor" if value is None else "no-fault-detected"
            else:
                point.presentValue = 1 + (value == "Night") if isinstance(value, str) else int(value)

    def stop(self):
        async def close():
            self._application.close()
            await asyncio.sleep(0.05)

        self.run(close())


class SparkplugNode:
    """Sends only changes, by alias. `send` takes a topic and a payload."""

    def __init__(self, send):
        self._send, self.sequence, self.session, self._last = send, 0, 0, {}

    def publish(self, kind, tags, seconds, **more):
        payload = Payload(timestamp=int(1000 * seconds))
        if kind != "NDEATH":
            payload.seq, self.sequence = self.sequence, (self.sequence + 1) % 256
        for name, value in tags.items():
            metric = payload.metrics.add(**more)
            if name == "bdSeq" or kind.endswith("BIRTH"):
                metric.name = name.replace(".", "/").encode()
            if name != "bdSeq":
                metric.alias = list(self._last).index(name)
            if value is None:
                metric.is_null = True
            else:
                field = {bool: "boolean_value", str: "string_value"}.get(type(value), "double_value")
                setattr(
                    metric, "long_value" if name == "bdSeq" else field, value.encode() if type(value) is str else value
                )
        self._send(f"spBv1.0/site/{kind}/edge" + "/plc" * (kind[0] == "D"), payload.SerializeToString())

    def birth(self, tags, seconds):
        self.sequence, self.session, self._last = 0, self.session + 1, dict(tags)
        self.publish("NBIRTH", {"bdSeq": self.session}, seconds)
        self.publish("DBIRTH", tags, seconds)

    def data(self, tags, seconds):
        changed = {name: value for name, value in tags.items() if value != self._last[name]}
        self._last |= changed
        self.publish("DDATA", changed, seconds)

    def die(self, session=None):
        self.publish("NDEATH", {"bdSeq": session or self.session}, 0)
