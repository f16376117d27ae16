"""Reads a Sparkplug B payload, by what the births have defined."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from google.protobuf.message import DecodeError

from mpn_runtime.errors import RecordError
from mpn_runtime.tags.documents import MAX_DOCUMENT_BYTES
from mpn_runtime.tags.json_forms import MOST_DEPTH
from mpn_runtime.tags.quality import rated
from mpn_runtime.tags.reading import MOST_READINGS, Reading, joined, shortest_decimal
from mpn_runtime.tags.sparkplug_schema import Payload
from mpn_runtime.text.wording import quoted

_BITS_OF_SIGNED = {1: 8, 2: 16, 3: 32, 4: 64}
_LEAST_THAT_MAY_BE_NEGATIVE = 128
_OF_THE_SESSION = ("bdSeq", "Node Control/", "Device Control/")
_MOST_DEFINITIONS = 50_000
_MOST_BYTES = 8 * MAX_DOCUMENT_BYTES
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS


def parsed(topic: str, content: bytes) -> Any:
    try:
        payload = Payload.FromString(_within_limit(topic, content))
        if payload.uuid != b"SPBV1.0_COMPRESSED":
            return payload
        inflater = zlib.decompressobj(_ZLIB_OR_GZIP)
        inner = Payload.FromString(_within_limit(topic, inflater.decompress(payload.body, _MOST_BYTES + 1)))
        if inflater.eof:
            if payload.HasField("seq") and not inner.HasField("seq"):
                inner.seq = payload.seq
            return inner
    except (DecodeError, RecursionError, zlib.error):
        pass
    raise RecordError("bad_line", f"a message on {quoted(topic)} is no Sparkplug B payload")


def _within_limit(topic: str, content: bytes) -> bytes:
    if len(content) > _MOST_BYTES:
        raise RecordError("long_line", f"a message on {quoted(topic)} is larger than {_MOST_BYTES >> 20} MB")
    return content


def session_in(payload: Any) -> int | None:
    found = next((_value_of(metric, 0) for metric in payload.metrics if metric.name == b"bdSeq"), None)
    return found if isinstance(found, int) else None


@dataclass
class Definitions:
    """The metrics that the births of one node and its devices have defined."""

    names: dict[str, str] = field(default_factory=dict)  # by "sender/alias"
    types: dict[str, int] = field(default_factory=dict)  # by wire name, of signed integers only
    born: set[str] = field(default_factory=set)  # the senders that they are of

    def begin_birth(self, sender: str) -> None:
        if sender in self.born and sender.count("/") > 1:  # a node's birth comes with new definitions
            self.names = {key: name for key, name in self.names.items() if not key.startswith(f"{sender}/")}
            self.types = {key: kind for key, kind in self.types.items() if not key.startswith(f"{sender}/")}
        if self._has_room:
            self.born.add(sender)

    @property
    def _has_room(self) -> bool:
        return len(self.names) + len(self.types) + len(self.born) < _MOST_DEFINITIONS

    def readings(self, payload: Any, sender: str, is_birth: bool) -> list[tuple[Reading | None, bool]]:
        """Each with whether it is historical. None stands for an alias that no birth explains."""
        at = Reading(sender, None, payload.timestamp or None)
        return list(self._walk(payload.metrics, at, is_birth, sender in self.born, 0))

    def _walk(
        self, metrics: Any, above: Reading, is_birth: bool, is_born: bool, depth: int
    ) -> Iterator[tuple[Reading | None, bool]]:
        for metric in metrics[:MOST_READINGS]:
            alias = f"{above.name}/{metric.alias}" if metric.HasField("alias") else ""
            name = metric.name.decode(errors="replace")[:500] or self.names.get(alias)
            if name is None:
                yield None, False
                continue
            reading = _with_properties(above._replace(name=joined(above.name, name)), metric)
            if is_birth and self._has_room:
                if alias:
                    self.names[alias] = name
                if metric.datatype in _BITS_OF_SIGNED:
                    self.types[reading.name] = metric.datatype
            if metric.HasField("template"):
                if not metric.template.is_definition and depth < MOST_DEPTH:
                    yield from self._walk(metric.template.metrics, reading, is_birth, is_born, depth + 1)
            elif not name.startswith(_OF_THE_SESSION):
                value = _value_of(metric, metric.datatype or self.types.get(reading.name, 0))
                is_in_doubt = not (is_born or metric.datatype) and type(value) is int
                value = None if is_in_doubt and value >= _LEAST_THAT_MAY_BE_NEGATIVE else value
                yield reading._replace(value=value), metric.is_historical


def _with_properties(reading: Reading, metric: Any) -> Reading:
    reading = reading._replace(time=metric.timestamp) if metric.timestamp else reading
    for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key.lower() == b"quality":
            reading = rated(reading, "quality", _plain_value(value))
        elif key.lower() == b"engunit":
            reading = reading._replace(unit=value.string_value.decode(errors="replace")[:20])
    return reading


def _value_of(metric: Any, datatype: int) -> Any:
    value, bits = None if metric.is_null else _plain_value(metric), _BITS_OF_SIGNED.get(datatype)
    # Signed integers travel in unsigned fields, and senders differ in how far they extend the sign.
    return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1) if bits and type(value) is int else value


def _plain_value(holder: Any) -> Any:
    if holder.HasField("float_value"):
        return shortest_decimal(holder.float_value)
    if holder.HasField("string_value"):
        return holder.string_value.decode(errors="replace")
    kinds = ("int_value", "long_value", "double_value", "boolean_value")
    return next((getattr(holder, kind) for kind in kinds if holder.HasField(kind)), None)
