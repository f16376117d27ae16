"""Reads and vets a model file before onnxruntime sees it. The gateway has no `onnx`, so it walks the protobuf."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from mpn_runtime.errors import ModelError, reason_of
from mpn_runtime.model.card import FORMAT_VERSION, ModelCard

CARD_KEY = "mpn_edge.card"
CHECKSUM_KEY = "mpn_edge.sha256"
BLANK_CHECKSUM = "0" * 64
MAX_BYTES = 256 * 2**20

# Python's own SHA-256 where it has one: hashlib would load 3.5 MB of OpenSSL into every gateway.
_sha256 = import_module(next(name for name in ("_sha2", "_sha256", "hashlib") if find_spec(name))).sha256

_METADATA_FIELD = 14
_EXTERNAL_DATA_FIELD, _FILE_KEY = 13, b"location"  # a tensor names its file under that key
# Every way from a model to a tensor, as field numbers of onnx.proto.
_CHILDREN = {
    "model": {7: "graph", 20: "training", 25: "function"},
    "training": {1: "graph", 2: "graph"},
    "function": {7: "node", 11: "attribute"},
    "graph": {1: "node", 5: "tensor", 15: "sparse"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse"},
    "sparse": {1: "tensor", 2: "tensor"},
}


@dataclass(frozen=True)
class ModelFile:
    """A model as it was read. One without content stands for no model, and has only a card."""

    card: ModelCard
    checksum: str
    content: bytes
    path: Path = Path()  # for messages


def checksum_of(content: bytes, stated: str = BLANK_CHECKSUM) -> str:
    """SHA-256 of the file with its own checksum blanked."""
    return str(_sha256(content.replace(stated.encode(), BLANK_CHECKSUM.encode())).hexdigest())


def read_model(path: Path) -> ModelFile:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ModelError(f"{path} is larger than {MAX_BYTES >> 20} MB, so it is no mpn-edge model")
        with path.open("rb") as file:
            content = file.read(path.stat().st_size)
    except OSError as error:
        raise ModelError(
            f"cannot read the model {path}: {reason_of(error)}. 'mpn-edge export' writes model files"
        ) from error
    try:
        return _vetted(content, path)
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise ModelError(f"{path} is damaged or is no ONNX file. Copy it again, or export it again") from error


def _vetted(content: bytes, path: Path) -> ModelFile:
    if not content:
        raise ValueError("empty")
    message = memoryview(content)
    entries = (dict(_fields(entry)) for number, entry in _fields(message) if number == _METADATA_FIELD)
    metadata = {bytes(entry[1]).decode(): bytes(entry.get(2, b"")).decode() for entry in entries}
    if _names_external_data(message, "model"):
        raise ModelError(f"{path} refers to external data files, which is refused. Use a file from 'mpn-edge export'")
    if CARD_KEY not in metadata:
        raise ModelError(f"{path} is not an mpn-edge model: it has no model card. Use a file from 'mpn-edge export'")
    stored = json.loads(metadata[CARD_KEY])
    if stored["format_version"] > FORMAT_VERSION:
        raise ModelError(
            f"{path} has model format {stored['format_version']}, newer than format {FORMAT_VERSION} that this "
            "release reads. Upgrade mpn-edge on this machine"
        )
    checksum = metadata[CHECKSUM_KEY]
    if len(checksum) != len(BLANK_CHECKSUM) or checksum_of(content, checksum) != checksum:
        raise ModelError(f"{path} is damaged: its checksum does not match. Copy it again, or export it again")
    card = ModelCard.from_dict(stored)
    if card.grid.timezone and card.grid.zone is None:
        way_out = "Run: apt install tzdata tzdata-legacy (without Debian's package: pip install tzdata)"
        raise ModelError(f"{path} needs the time zone {card.grid.timezone}, unknown here. {way_out}")
    return ModelFile(card, checksum, content, path)


def _names_external_data(message: memoryview, kind: str) -> bool:
    if kind == "tensor":
        return any(number == _EXTERNAL_DATA_FIELD for number, _ in _fields(message))
    if _FILE_KEY not in bytes(message):  # which spares walking through all fields of a forest
        return False
    children = _CHILDREN[kind]
    return any(_names_external_data(part, children[number]) for number, part in _fields(message) if number in children)


def _fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    """The length-delimited fields of a protobuf message."""
    position = 0
    while position < len(message):
        tag, position = _varint(message, position)
        wire_type = tag & 7
        if wire_type == 0:
            position = _varint(message, position)[1]
        elif wire_type == 2:
            size, position = _varint(message, position)
            if position + size > len(message):
                raise ValueError("cut off")
            yield tag >> 3, message[position : position + size]
            position += size
        else:
            position += {1: 8, 5: 4}[wire_type]


def _varint(message: memoryview, position: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte = message[position]
        position += 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, position
    raise ValueError("endless number")
