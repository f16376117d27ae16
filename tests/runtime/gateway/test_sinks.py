"""What every output gets from its buffer, shown with the sink in docs/architecture.md."""

import json
import re
from pathlib import Path

import pytest

from mpn_runtime.gateway.sinks import base
from support.plants import end, open_plant, send
from support.processes import of_type


@pytest.fixture
def warning_file():
    page = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text()
    exec(re.search(r"```python\n(class WarningFile.*?)```", page, re.DOTALL)[1], names := vars(base) | {"Path": Path})
    return names["WarningFile"]


def written(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.slow
def test_a_sink_gets_only_the_types_that_it_names(warning_file, model, records, unbroken, clocks, tmp_path):
    plant = open_plant(clocks, warning_file(tmp_path / "warnings"), model=model)
    send(plant, records)
    end(plant)
    assert written(tmp_path / "warnings") == of_type(unbroken, "warning") != []


@pytest.mark.slow
@pytest.mark.parametrize("is_restarted", [False, True])
def test_what_a_sink_refuses_waits_and_keeps_its_order(
    is_restarted, warning_file, model, records, unbroken, clocks, tmp_path
):
    path = tmp_path / "unmounted" / "warnings"
    plant = open_plant(clocks, warning_file(path), model=model, state=tmp_path)
    send(plant, records[:500])
    assert not path.exists()
    if is_restarted:
        plant.finish(input_ended=False)
        plant.close()
        plant = open_plant(clocks, warning_file(path), model=model, state=tmp_path)
    path.parent.mkdir()
    clocks.advance(10)
    plant.poll()
    assert written(path)
    send(plant, records[500:])
    end(plant)
    assert written(path) == of_type(unbroken, "warning")
