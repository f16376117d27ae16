"""Polls BACnet/IP devices, each at its own address. It only ever reads, answers nothing, and never broadcasts."""

import asyncio
import logging
import math
import socket
import time
from collections.abc import Callable
from typing import Any

from bacpypes3.apdu import IAmRequest, WhoIsRequest
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import Address, IPv4Address
from bacpypes3.primitivedata import ObjectIdentifier

from mpn_runtime.errors import UsageError, reason_of
from mpn_runtime.gateway.settings.source_settings import BacnetSettings
from mpn_runtime.gateway.sources.bacnet.device import Device
from mpn_runtime.gateway.sources.bacnet.requests import Requests
from mpn_runtime.gateway.sources.base import Notice, Source
from mpn_runtime.gateway.sources.pinned_addresses import PinnedAddresses
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.text.wording import counted, listed, quoted

_SHORTEST_BETWEEN_LOOKS, _LONGEST_BETWEEN_LOOKS = 1.0, 60.0
_REST = 10  # after a look at a device's objects, the next is this many times as far off
_SILENT = "does not answer"

logging.getLogger("bacpypes3").setLevel(logging.CRITICAL + 1)
logging.getLogger("asyncio").setLevel(logging.CRITICAL + 1)


class _Client(NormalApplication):  # type: ignore[misc]
    """The BACnet application that sends the requests."""

    def __init__(self, local: Any, timeout: float) -> None:
        tries = {"numberOfApduRetries": 1, "apduTimeout": math.ceil(1000 * timeout / 2)}  # a datagram may get lost
        super().__init__(DeviceObject(objectIdentifier=("device", 4194302), objectName="mpn-edge", **tries), local)
        self._identities: dict[Any, Any] = {}
        self._send, self.normal.indication = self.normal.indication, self._send_to_one

    async def _send_to_one(self, packet: Any) -> None:
        if packet.pduDestination.addrType == Address.localStationAddr:
            await self._send(packet)

    async def indication(self, apdu: Any) -> None:
        """It is no device, so it answers nothing."""
        if isinstance(apdu, IAmRequest) and apdu.pduSource in self._identities:
            self._identities[apdu.pduSource] = apdu.iAmDeviceIdentifier

    async def ask_who_is(self, address: Any, seconds: float) -> Any:
        """The device's identifier, or None if it does not send it to this address."""
        self._identities[address], deadline = None, time.monotonic() + seconds
        self.request(WhoIsRequest(destination=address))
        while self._identities[address] is None and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        return self._identities.pop(address)


class BacnetSource(Source):
    """A source that polls BACnet/IP devices."""

    def __init__(self, settings: BacnetSettings, step: float, wants: Callable[[Reading], int]) -> None:
        super().__init__()
        self._settings, self._wants = settings, wants
        self._interval = settings.interval or step
        self._objects = [_identifier(text) for text in settings.objects]
        self._devices: dict[str, Device] = {}
        self._first_numbers = {name: PinnedAddresses() for name in settings.devices}  # they outlive a lost network
        self._troubles: dict[str, str] = {}  # by device, once it has been tried; empty for one that is well
        self._is_announced = False

    def read(self) -> None:
        while not self.stopping.is_set():
            try:
                asyncio.run(self._keep_polling())
            except OSError as error:
                self.lost(f"cannot reach the BACnet devices {listed(self._settings.devices)}: {reason_of(error)}")
                self.stopping.wait(2.0)

    async def _keep_polling(self) -> None:
        addresses = [(socket.gethostbyname(host), port) for host, port in self._settings.addresses]
        client = _Client(
            IPv4Address(f"{self._own_host(addresses)}/32:{self._settings.local_port}"), self._settings.timeout
        )
        for name, address, instance in zip(self._settings.devices, addresses, self._settings.instances, strict=True):
            requests = Requests(client, IPv4Address("{}:{}".format(*address)), self._settings.timeout)
            self._devices[name] = Device(requests, instance, self._first_numbers[name])
        self._troubles, self._is_announced = {}, False
        # Each device goes at its own pace, and is polled on while its objects are being listed.
        jobs = [job(*pair) for pair in self._devices.items() for job in (self._look_at, self._poll)]
        tasks = list(map(asyncio.create_task, jobs))
        try:
            while not self.stopping.is_set():
                if self.needs_are_new.is_set():
                    self.needs_are_new.clear()
                    for device in self._devices.values():
                        device.is_in_doubt = True
                for task in (await asyncio.wait(tasks, timeout=0.25, return_when=asyncio.FIRST_COMPLETED))[0]:
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            client.close()

    def _own_host(self, addresses: list[tuple[str, int]]) -> str:
        """That of the interface which leads to the devices. The system refuses to connect to a broadcast address."""
        for address in addresses:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.connect(address)
                host: str = probe.getsockname()[0]
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind((host, self._settings.local_port))  # the library would wait for a busy port in silence
        return host

    async def _look_at(self, name: str, device: Device) -> None:
        while True:
            began, had, device.is_in_doubt = time.monotonic(), device.wire_names, False
            try:
                await device.discover(self._objects, self._wants)
                trouble = f"has no point that matches the model ({listed(device.seen, 4)})"
            except TimeoutError:
                trouble = _SILENT
            except LookupError:
                trouble = "does not tell its device instance. Write it as INSTANCE/HOST"
            if gone := sorted(had - device.wire_names):
                self.deliver([Batch([], forgets=each) for each in gone])
                way_out = "If one was only renamed and the settings name it by its number, restart the gateway"
                self._say_unavailable(name, f"no longer has {listed(gone, 4)}. {way_out}")
            if not device.points:
                self._note(name, trouble)
            usual = min(self._interval * (_REST if device.points else 1), _LONGEST_BETWEEN_LOOKS)
            rest = 0 if trouble == _SILENT else _REST * (time.monotonic() - began)
            await asyncio.sleep(_SHORTEST_BETWEEN_LOOKS)
            await _pause(max(usual, rest) - _SHORTEST_BETWEEN_LOOKS, lambda: device.is_in_doubt)

    async def _poll(self, name: str, device: Device) -> None:
        while True:
            points, unreadable, wait = device.points, set(device.unreadable), _LONGEST_BETWEEN_LOOKS
            if points:
                try:
                    readings, trouble = await device.poll(), ""
                except TimeoutError:
                    readings, trouble = device.unknown(), _SILENT
                device.is_in_doubt |= not trouble and bool(self._troubles.get(name))  # it may be another by now
                self.deliver([Batch(readings)])
                self._note(name, trouble)
                if newly := sorted(device.unreadable - unreadable):
                    self._say_unavailable(name, f"gives no value that can be read for {listed(newly, 4)}")
                wait = min(self._interval - time.time() % self._interval, wait if trouble else math.inf)
            await _pause(wait, lambda points=points: device.points is not points)  # type: ignore[misc]

    def _say_unavailable(self, name: str, what: str) -> None:
        self.deliver(Notice("tag_unavailable", f"the BACnet device {name} {what}"))

    def _note(self, name: str, trouble: str) -> None:
        """The source is lost only with its last device."""
        was, self._troubles[name] = self._troubles.get(name), trouble
        troubles = [f"{each} {text}" for each, text in self._troubles.items() if text]
        if len(troubles) == len(self._devices):
            self._is_announced = False
            self.lost(f"the BACnet device {listed(troubles, 4, 300)}")
        elif trouble and trouble != was:
            self.deliver(Notice("device_lost", f"the BACnet device {name} {trouble}; its values are missing"))
        if len(troubles) < len(self._troubles) == len(self._devices) and (
            (was and not trouble) or not self._is_announced
        ):
            self._is_announced, well = True, [each for each, text in self._troubles.items() if not text]
            count = counted(sum(len(self._devices[each].points) for each in well), "point")
            self.connected(f"polling {count} of the BACnet devices {listed(well)}")


async def _pause(seconds: float, is_cut_short: Callable[[], bool]) -> None:
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0 and not is_cut_short():
        await asyncio.sleep(min(left, 0.2))


def _identifier(text: str) -> Any:
    try:
        return ObjectIdentifier(text.replace(" ", ""))
    except (ValueError, TypeError):
        raise UsageError(f"objects: {quoted(text)} is no BACnet object, such as analog-input,3") from None
