"""A record that goes into the recording by a template is recorded as if each of its names had been matched."""

import random

import pytest

from mpn_runtime.gateway.plant.recording.resolver import RecordingResolver
from mpn_runtime.gateway.plant.recording.segments import members_of
from mpn_runtime.gateway.plant.recording.templates import RecordTemplate
from support.monitors import moved
from support.plants import end, open_plant, send

ODD_VALUES = [None, "", "n/a", "12,5", -9999, 1e20, True, "Day", [1, 2], {"value": 3, "quality": "bad"}]
EXTRAS = [
    {},
    {"flow": 1.5, "note": "x"},
    {"device": "a"},
    {"status": "running"},
    {"t": 21.5},
    {"meta": {"rssi": -70}},
    {"Jam": False},
]


def as_json(records, draw, extras):
    for record in records:
        own = {"time": record["time"], **record["values"], **extras, "faults": record["faults"]}
        name = draw.choice(list(own))
        match draw.randrange(25):
            case 0 | 1:
                own[name] = draw.choice(ODD_VALUES)
            case 2:
                del own[name]
            case 3:
                yield moved(own, seconds=-100)
            case 4:
                yield {"time": own["time"], "device": "b", "flow": 7.0, "pressure": 900.0}
            case 5:
                own["time"] += "+02:00"
        yield own | {key: draw.random() for key in extras.keys() & {"flow", "t"} - {name}}


def as_rows(records, draw, extras):
    header = ",".join(["time", *records[0]["values"], *extras, "faults"])
    yield header
    for record in records:
        cells = [record["time"], *record["values"].values(), *extras.values(), " ".join(record["faults"])]
        if draw.random() < 0.1:
            cells[draw.randrange(len(cells))] = draw.choice(["", "n/a", -9999, " 5 ", "1e3", "007"])
        if draw.random() < 0.02:
            yield header
        yield ",".join(map(str, cells))


def recorded(lines, model, clocks, folder):
    plant = open_plant(clocks, model=model, state=folder, record=True)
    send(plant, lines)
    end(plant)
    members = [each for path in sorted(folder.rglob("*.gz")) for each in members_of(path.read_bytes())]
    return [line for member in members for line in member if line != {"layout": member[0]["layout"]}]


@pytest.mark.parametrize("extras", EXTRAS, ids=" ".join)
@pytest.mark.parametrize("form", [as_json, as_rows])
def test_a_template_records_what_matching_would(form, extras, model, records, clocks, tmp_path, monkeypatch):
    lines = list(form(records[:150], random.Random(len(str(extras))), extras))
    filled, record_of = [], RecordTemplate.record_of
    monkeypatch.setattr(RecordTemplate, "record_of", lambda *given: filled.append(record_of(*given)) or filled[-1])
    by_templates = recorded(lines, model, clocks, tmp_path / "a")
    monkeypatch.setattr(RecordingResolver, "record_by_template", lambda *_: None)
    assert by_templates == recorded(lines, model, clocks, tmp_path / "b")
    assert len(by_templates) > 100
    if form is as_json and "t" in extras:  # the model takes it for a time, so no template can see its value
        assert not any(filled)
    else:
        assert sum(map(bool, filled)) > 10
