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
from mpn_runtime.gateway.sources.base import Source
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.text.wording import counted, listed, quoted

_REDISCOVER_SECONDS = 60.0

logging.getLogger("bacpypes3").setLevel(logging.CRITICAL + 1)
logging.getLogger("asyncio").setLevel(logging.CRITICAL + 1)


class _Client(NormalApplication):  # type: ignore[misc]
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
    def __init__(self, settings: BacnetSettings, step: float, wants: Callable[[Reading], bool]) -> None:
        super().__init__()
        self._settings, self._wants = settings, wants
        self._interval = settings.interval or step
        self._objects = [_identifier(text) for text in settings.objects]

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
        devices = [
            Device(client, IPv4Address("{}:{}".format(*address)), instance, self._settings.timeout)
            for address, instance in zip(addresses, self._settings.instances, strict=True)
        ]
        states, was_well = ["new"] * len(devices), False
        try:
            while not self.stopping.is_set():
                if self.needs_are_new.is_set():
                    self.needs_are_new.clear()
                    states = ["new"] * len(devices)
                states = await asyncio.gather(*map(self._poll, devices, states))
                troubles = [
                    f"{name} {state}" for name, state in zip(self._settings.devices, states, strict=True) if state
                ]
                if troubles:
                    self.lost(f"the BACnet device {listed(troubles, 4, 300)}")
                elif not was_well:
                    count = counted(sum(len(device.points) for device in devices), "point")
                    self.connected(f"polling {count} of the BACnet devices {listed(self._settings.devices)}")
                was_well = not troubles
                wait = self._interval - time.time() % self._interval
                await self._pause(min(wait, _REDISCOVER_SECONDS) if troubles else wait)
        finally:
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

    async def _poll(self, device: Device, trouble: str) -> str:
        """Returns what is wrong. A device that was away may have been reprogrammed, so its names are read again."""
        try:
            if trouble:
                await device.discover(self._objects, self._wants)
            readings = await device.poll()
        except TimeoutError:
            self.deliver([Batch(device.unknown())])
            return "does not answer"
        except LookupError:
            return "does not tell its device instance. Write it as INSTANCE/HOST"
        self.deliver([Batch(readings)])
        return "" if readings else f"has no point that matches the model ({listed(device.seen, 4)})"

    async def _pause(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0 and not self.stopping.is_set():
            await asyncio.sleep(min(left, 0.5))


def _identifier(text: str) -> Any:
    try:
        return ObjectIdentifier(text.replace(" ", ""))
    except (ValueError, TypeError):
        raise UsageError(f"objects: {quoted(text)} is no BACnet object, such as analog-input,3") from None
