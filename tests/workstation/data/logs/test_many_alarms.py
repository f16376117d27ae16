import json

import numpy as np
import pandas as pd
import pytest

from mpn_edge.data.summary import summary_text
from support.processes import cli
from support.tables import TREND, notes, read

START = pd.Timestamp("2024-01-01")


def events(name, minutes, length):
    starts = START + pd.to_timedelta(np.asarray(minutes) * 60, "s")
    return pd.DataFrame({"start": starts, "end": starts + pd.Timedelta(minutes=length), "fault": name})


@pytest.fixture(scope="module")
def log():
    """Over 40 days: good ones, which come 10 to 29 times; rare ones; one of each flaw."""
    random, day = np.random.default_rng(0), 1440
    good = [events(f"Good {n}", random.choice(80, n, replace=False) * 720 + 15 * n, 30) for n in range(10, 30)]
    rare = [events(f"Rare {n}", [200 * n], 10) for n in range(280)]
    bursts = (np.arange(35)[:, None] * day + np.arange(20) / 6).ravel()
    flawed = [
        events("Chatter", bursts, 0.05),
        events("Standing", np.arange(8) * 5 * day, 4 * day),
        good[-1].assign(fault="Twin"),
    ]
    return pd.concat(good + rare + flawed).sort_values("start")


def test_check_reads_and_ranks_them_all_on_a_screen_or_two(log, tmp_path):
    log.to_csv(tmp_path / "log.csv", index=False)
    faults = {
        f["name"]: f for f in json.loads(cli("check", "--faults", tmp_path / "log.csv", "--json").stdout)["faults"]
    }
    assert len(faults) == 303
    assert [faults["Chatter"][key] for key in ("events", "count", "chattering")] == [700, 35, True]
    assert [name for name, fault in faults.items() if fault["standing"]] == ["Standing"]
    assert [faults[name]["left_out"] for name in ("Good 10", "Rare 7", "Twin")] == [
        None,
        "too rare",
        "always with another",
    ]
    text = cli("check", "--faults", tmp_path / "log.csv").stdout
    assert len(text.splitlines()) < 45
    assert text.index("Chatter") < text.index("Good 29") < text.index("Good 15")
    assert "Rare 279" in cli("check", "--faults", tmp_path / "log.csv", "--verbose").stdout


def test_past_the_limit_those_worth_predicting_are_picked(log, tmp_path):
    history = read(tmp_path, faults=log)
    assert [fault.label for fault in history.faults] == [f"Good {n}" for n in range(10, 30)]
    assert "Left out: 280 too rare, 1 chattering, 1 always with another, 1 standing" in notes(history)
    assert "Chatter" in history.spelling.ignored
    assert "700 count as 35 at steps of 15 min" in notes(read(tmp_path, faults=log, predict=("Chatter",)))
    assert [fault.label for fault in read(tmp_path, faults=log, top=2).faults] == ["Good 28", "Good 29"]
    assert "Chatter" in [fault.label for fault in read(tmp_path, faults=log, top=21).faults]
    assert [fault.label for fault in read(tmp_path, faults=log, predict=("Standing",)).faults] == ["Standing"]


@pytest.mark.parametrize(
    ("apart", "length", "advice"), [(6, 1, "--step 2min"), (20_000, 3000, "--step 24h"), (300, 40, None)]
)
def test_a_log_alone_keeps_its_step_and_names_a_better_one(apart, length, advice, tmp_path):
    history = read(tmp_path, faults=events("Jam", np.arange(60) * apart, length))
    assert history.grid.step == 900
    assert advice in notes(history) if advice else "--step" not in notes(history)
    if advice:
        assert (
            read(tmp_path, faults=events("Jam", np.arange(60) * apart, length), step=advice[7:]).findings.faults[0][
                "count"
            ]
            == 60
        )


def test_notes_of_one_kind_are_counted(tmp_path):
    (tmp_path / "days").mkdir()
    for number, first in enumerate(range(0, len(TREND), 12)):
        part = TREND[first : first + 12].rename(columns={"temperature": "°C"}).assign(empty="")
        (tmp_path / "days" / f"{number:02}.csv").write_bytes(part.to_csv(index=False).encode("cp1252") + b"End\n")
    history = read(tmp_path, tmp_path / "days")
    assert len(summary_text(history).splitlines()) < 25
    assert "and 39 more like it" in summary_text(history)
    assert summary_text(history, verbose=True).count("is not UTF-8") == 40
