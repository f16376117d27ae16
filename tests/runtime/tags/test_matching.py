import pytest

from mpn_runtime.model.card import Channel, Fault, ModelCard
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.tags.matching import Matcher
from mpn_runtime.tags.reading import Reading

CHANNELS = ("METER.E2", "Supply air temp", "temp", "AHU1.flow", "flow", "T+", "T-", "Drehzahl Lüfter", "I1")
CARD = ModelCard("p", TimeGrid(900), tuple(map(Channel, CHANNELS)), (Fault("F1", ("1", "Fan failure")),), 30, 10)


def matches(name, **tags):
    matcher = Matcher(CARD, tags)
    return sorted(map(matcher.name_of, matcher.match(Reading(name, 0)).targets))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Roof.Plc2.METER.E2", ["METER.E2"]),
        ("site/meter/e2", ["METER.E2"]),
        ("Roof_Plc2_METER_E2", ["METER.E2"]),
        ("ns=2;s=Line.MeterE2", ["METER.E2"]),
        ("esp/sensor/meter_e2/state", ["METER.E2"]),
        ("site/submeter/e2", []),
        ("site/e2", []),
        ("meter/e2/limit", []),
        ("ahu/supply_air_temp", ["Supply air temp"]),
        ("ahu/supply/air/temp", ["Supply air temp", "temp"]),
        ("ahu1.flow", ["AHU1.flow"]),
        ("site/ahu1/flow", ["AHU1.flow", "flow"]),
        ("T-", ["T-"]),
        ("oven/T-", ["T+", "T-"]),
        ("halle/DREHZAHL-LU\u0308FTER", ["Drehzahl Lüfter"]),
        ("site/fan-failure", ["F1"]),
        ("site/alarms/1", ["F1"]),
        ("site/pump/1", []),
    ],
)
def test_a_wire_name_matches_what_it_ends_with(name, expected):
    assert matches(name) == expected


def test_an_address_counts_only_for_the_map():
    reading = Reading("Plant/x", 0, ids=("ns=2;i=1",))
    assert not Matcher(CARD, {}).wants(reading)
    assert Matcher(CARD, {"ns=2;i=1": Tag("temp")}).wants(reading)


def test_the_map_comes_first_and_its_longest_entry_wins():
    tags = {"sat": Tag("temp"), "ahu7/sat": Tag("Supply air temp"), "meter/e2": Tag("flow")}
    assert matches("site/AHU7/SAT", **tags) == ["Supply air temp"]
    assert matches("site/ahu8/sat", **tags) == ["temp"]
    assert matches("site/meter/e2", **tags) == ["flow"]
    assert matches("site/max_sat", **tags) == []
