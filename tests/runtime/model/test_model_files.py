import json
import pickle
from dataclasses import replace

import numpy as np
import onnx
import pytest

from mpn_export.exporter import sealed
from mpn_runtime import ModelError, Monitor
from mpn_runtime.model.card import FORMAT_VERSION
from mpn_runtime.model.model_file import BLANK_CHECKSUM, CARD_KEY, CHECKSUM_KEY, checksum_of, read_model
from support.processes import cli


def with_card(content, **changes):
    model = onnx.load_from_string(content)
    card = json.dumps(json.loads(model.metadata_props[0].value) | changes)
    onnx.helper.set_model_props(model, {CARD_KEY: card, CHECKSUM_KEY: BLANK_CHECKSUM})
    model.metadata_props[1].value = checksum_of(model.SerializeToString())
    return model.SerializeToString()


def foreign(content):
    model = onnx.load_from_string(content)
    del model.metadata_props[:]
    return model.SerializeToString()


def external(content):
    model = onnx.load_from_string(content)
    onnx.external_data_helper.set_external_data(model.graph.initializer[0], "weights.bin")
    return with_card(model.SerializeToString())


def external_in_a_node(content):
    model = onnx.load_from_string(content)
    onnx.external_data_helper.set_external_data(tensor := model.graph.initializer.pop(), "weights.bin")
    model.graph.node.insert(0, onnx.helper.make_node("Constant", [], [tensor.name], value=tensor))
    return with_card(model.SerializeToString())


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda content: b"", "damaged"),
        (lambda content: content[:-500], "damaged"),
        (lambda content: pickle.dumps([1]), "no ONNX file"),
        (lambda content: content.replace(b"Overheat", b"Overheal", 1), "checksum"),
        (foreign, "not an mpn-edge model"),
        (external, "external data"),
        (external_in_a_node, "external data"),
        (lambda content: with_card(content, format_version=FORMAT_VERSION + 1), "newer"),
        (lambda content: with_card(content, references=[{"pattern": 7, "probability": [2, 2]}]), "other results"),
    ],
)
def test_a_bad_model_gets_one_clear_line(spoil, words, model, tmp_path):
    (path := tmp_path / "bad.onnx").write_bytes(spoil(model.read_bytes()))
    (line,) = cli("run", "--model", path, "--stream", "stdin", status=1).stderr.splitlines()
    assert words in line
    assert "bad.onnx" in line


def test_any_flipped_byte_is_noticed(model, tmp_path):
    content, path = model.read_bytes(), tmp_path / "bad.onnx"
    for position in np.random.default_rng(0).integers(len(content), size=300).tolist():
        path.write_bytes(content[:position] + bytes([content[position] ^ 16]) + content[position + 1 :])
        with pytest.raises(ModelError):
            Monitor.load(path)


def test_the_card_survives_the_file(model, tmp_path):
    card = replace(read_model(model).card, name='Prüf "stand"')
    (path := tmp_path / "again.onnx").write_bytes(sealed(onnx.load(model), card))
    assert read_model(path).card == card
