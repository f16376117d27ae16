"""Unusual behaviour, as a monitor tells of it."""

from itertools import product

import numpy as np
import pytest

from mpn_runtime import ModelError, Monitor, Unusual
from mpn_runtime.forecast.episodes import EpisodeState
from mpn_runtime.model.model_file import read_model
from mpn_runtime.text.wording import told_apart
from support.monitors import changed, predictions, watch
from support.processes import codes, of_type
from support.sound_pump import DAY, raised, records_of


def episodes(model, frame):
    return of_type(watch(model, records_of(frame)), "unusual")


def test_a_sound_machine_that_stops_every_night_has_a_score_and_no_episode(normal_model, later_days):
    events = watch(normal_model, records_of(later_days))
    found = of_type(events, "prediction")
    assert not of_type(events, "unusual")
    assert len(found) == len(later_days) - 19
    assert all(each["faults"] == {} for each in found)
    assert 0.3 < np.median([each["unusual"] for each in found]) < 0.8


def test_a_hot_bearing_is_one_episode_that_names_what_was_read_and_expected(normal_model, later_days):
    hot, monitor = raised(later_days, "Bearing temp", 15, DAY + 20, DAY + 40), Monitor.load(normal_model)
    began, ended = (event for record in records_of(hot) for event in monitor.push(record) if isinstance(event, Unusual))
    assert (began.state, began.time, ended.state) == ("began", hot.time[DAY + 22].isoformat(), "ended")
    assert (began.episode, began.since) == (ended.episode, ended.since)
    assert began.id != ended.id
    assert began.score > 1.25 > 1 > ended.score
    first = began.channels[0]
    assert (first.name, first.value) == ("Bearing temp", pytest.approx(hot["Bearing temp"][DAY + 22]))
    assert first.expected == pytest.approx(later_days["Bearing temp"][DAY + 22], abs=3)
    assert f"Bearing temp {first.value:.0f}, expected {first.expected:.0f}" in str(began)
    assert "fault" not in str(began) + str(ended)
    assert Unusual.from_dict(began.to_dict()) == began


def test_a_reading_within_its_range_is_unusual_where_the_others_contradict_it(normal_model, later_days):
    weak = raised(later_days, "Flow", -12, 20, 45)
    assert later_days.Flow[later_days.Flow > 0].min() < weak.Flow[20:46].min()
    assert "Flow" in [each["name"] for each in episodes(normal_model, weak)[0]["channels"]]


def test_two_channels_that_are_off_are_both_named(normal_model, later_days):
    both = raised(raised(later_days, "Bearing temp", 25, 20, 40), "Vibration", 1.5, 20, 40)
    named = {each["name"]: each["expected"] for each in episodes(normal_model, both)[0]["channels"]}
    assert named.keys() == {"Bearing temp", "Vibration"}
    assert named["Vibration"] == pytest.approx(later_days.Vibration[22], abs=0.35)


@pytest.mark.parametrize(
    ("channel", "mishap"),
    [
        *product(["Bearing temp", "Current", "Flow", "Outside"], ["lost", "patchy", "frozen", "wild"]),
        *product(["Mode"], ["lost", "patchy", "wild"]),
    ],
)
def test_a_failing_sensor_is_no_unusual_behaviour(normal_model, later_days, channel, mishap):
    frame = later_days[: 3 * DAY].copy()
    if mishap == "lost":
        frame.loc[30:200, channel] = None
    elif mishap == "patchy":
        frame.loc[np.random.default_rng(0).random(len(frame)) < 0.4, channel] = None
    elif mishap == "frozen":
        frame.loc[30:200, channel] = frame[channel][29]
    else:
        frame.loc[30::37, channel] = "Cleaning" if channel == "Mode" else 9e5
    assert not episodes(normal_model, frame)


def test_a_category_that_the_sensors_contradict_is_named_in_words(normal_model, later_days):
    (began, *_) = episodes(normal_model, later_days[:DAY].assign(Mode="Duty"))
    assert began["channels"] == [{"name": "Mode", "value": "Duty", "expected": "Standby"}]


def test_the_other_channels_are_still_judged_while_one_is_lost(normal_model, later_days):
    frame = raised(later_days[: 2 * DAY], "Vibration", 1, DAY + 20).assign(Current=np.nan)
    assert [each["name"] for each in episodes(normal_model, frame)[0]["channels"]] == ["Vibration"]


def test_with_no_reading_there_is_no_score_and_an_episode_stays_open(normal_model, later_days):
    frame = raised(later_days[:48], "Bearing temp", 15, 20)
    frame.iloc[30:, 1:] = None
    assert predictions(normal_model, records_of(frame))[-1]["unusual"] is None
    assert [each["state"] for each in episodes(normal_model, frame)] == ["began"]


def test_what_lasts_through_nightly_stops_becomes_one_episode_and_may_be_the_new_normal(normal_model, later_days):
    events = watch(normal_model, records_of(raised(later_days, "Bearing temp", 15, 20)))
    began = [each for each in of_type(events, "unusual") if each["state"] == "began"]
    assert len(began) <= 4
    assert of_type(events, "unusual")[-1] == began[-1]
    (lasting,) = (each for each in of_type(events, "status") if each["code"] == "unusual_lasting")
    assert lasting["message"].startswith("unusual for 3 days. If the machine is sound, this may be the new normal")
    assert lasting["message"].endswith(f"--sensors FILE --normal {began[-1]['time']}/")


def test_an_episode_that_waits_for_a_relapse_does_not_hide_another_channel(normal_model):
    rule, state, changes = read_model(normal_model).card.unusual, EpisodeState(), []
    for channel, quiet in (("a", 10), ("a", 15), ("a", 15), ("b", 10)):
        for score in [2.0] * 5 + [0.5] * quiet:
            changes += [(channel, change) for change in [state.advance(rule, score, [channel].copy)] if any(change)]
    begins, ends, both = (False, True), (True, False), (True, True)
    assert changes == [("a", begins), ("a", ends), ("a", begins), ("b", both), ("b", ends)]


def test_each_run_up_of_a_known_fault_is_an_episode_of_its_own(unbroken):
    overheats = [
        each for each in of_type(unbroken, "warning") if (each["fault"], each["state"]) == ("Overheat", "confirmed")
    ]
    assert sum(each["state"] == "began" for each in of_type(unbroken, "unusual")) >= len(overheats) > 10
    assert "unusual_lasting" not in codes(unbroken)


def test_a_file_that_scores_otherwise_here_is_refused(normal_model, tmp_path, monkeypatch):
    (tmp_path / "other.onnx").write_bytes(changed(normal_model, name="other"))
    probe = "mpn_runtime.forecast.predictor.Predictor.probe_unusual"
    stored = {each["pattern"]: each["unusual"] for each in read_model(normal_model).card.references}
    assert min(stored.values()) > 0
    monkeypatch.setattr(probe, lambda _, pattern: stored[pattern] + 0.05)
    with pytest.raises(ModelError, match="computes other results here"):
        Monitor.load(tmp_path / "other.onnx")


@pytest.mark.parametrize(
    ("pair", "texts"),
    [((81.2, 66.4), ("81", "66")), ((1000.0512, 1000.0121), ("1000.051", "1000.012")), ((-0.01, 30.0), ("0", "30"))],
)
def test_values_are_shown_with_the_digits_that_tell_them_apart(pair, texts):
    assert told_apart(*pair) == texts
