"""Mishaps mixed at random. Once the gateway could know, each input is either right, or missing and reported.

The plant is simulated. No number is sent twice, and each channel has a range of its own, so that an old or a swapped
value cannot pass for the right one. MPN_EDGE_TEST_SEEDS sets how many runs there are.
"""

import math
import os
import random
import time
from collections import Counter
from itertools import count

import pytest

from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.settings.config_file import read_config
from mpn_runtime.gateway.sinks.stdout import StdoutSink, StdoutWriter
from mpn_runtime.gateway.sources.base import MqttMessage, Notice, Reconnected
from mpn_runtime.gateway.web import views
from support.edge_node import EdgeNode
from support.opcua_mishaps import Plc
from support.processes import wait_until
from support.sight import TAGS, Sight

SEEDS = int(os.environ.get("MPN_EDGE_TEST_SEEDS", 1))
RANGES = {"temperature": 1000, "pressure": 2000, "setpoint": 3000}


class Truth:
    def __init__(self, seed, wall=time.time):
        self._wall = wall
        self.random, self._numbers = random.Random(seed), count()
        self.tags = TAGS | {name: float(start) for name, start in RANGES.items()}
        self._lead, self._stands_at = 0.0, None

    def changes(self):
        def other(name):
            if name in RANGES:
                return RANGES[name] + next(self._numbers) / 64 + 1
            return {"Day": "Night", "Night": "Day"}.get(self.tags[name], not self.tags[name])

        return {name: other(name) for name in self.random.sample(sorted(self.tags), self.random.randint(1, 3))}

    def clock(self):
        return self._stands_at or self._wall() + self._lead

    def upset_the_clock(self):
        self._lead = self.random.choice([0, -60, -3600, -7e8, 60, 86400])
        self._stands_at = self.clock() if self.random.random() < 0.3 else None

    def shuffled(self, tags):
        return dict(self.random.sample(list(tags.items()), len(tags)))


class SparkplugRun:
    """A real plant of the gateway, on a clock that the test moves. The test is its broker."""

    def __init__(self, config, truth, clocks, uses_aliases):
        self._config, self._clocks, self.truth = config, clocks, truth
        self.node, self.is_alive, self.is_asked = EdgeNode(truth.tags, uses_aliases), True, False
        self.node.clock, truth.tags = truth.clock, self.node.tags
        self._open()
        self.send(self.node.birth())

    def _open(self):
        settings = read_config(self._config)
        self.plant = Plant(settings.plants[0], settings, lambda _: None, True, self._clocks)
        self.plant.outputs.connect(StdoutSink(StdoutWriter(True, lossless=True)))
        self.plant.sources["mqtt:"]._client.request = lambda *_: setattr(self, "is_asked", True)
        self.plant.sources["mqtt:"]._connection = self
        self._connect()

    def publish(self, *_):
        raise AssertionError("it publishes only through its link")

    def _connect(self):
        self.plant.receive("mqtt:", Reconnected(has_session=self.truth.random.random() < 0.5))
        self.plant.receive("mqtt:", Notice("source_connected", ""))

    def send(self, messages):
        for topic, payload in messages:
            self.plant.receive("mqtt:", MqttMessage(topic, payload, "live", None))
            self.wait(0.01)

    def wait(self, seconds):
        for _ in range(math.ceil(seconds / 0.2)):
            self._clocks.advance(min(seconds, 0.2))
            self.plant.poll()

    def change(self):
        return self.node.change(**self.truth.changes())

    def reprogram(self):
        self.truth.tags = self.node.tags = self.truth.shuffled(self.node.tags | self.truth.changes())
        return [*self.node.death(), *self.node.birth()]

    def unheard(self):
        return self.truth.random.choice([self.change, self.reprogram, list])()

    def swap(self):
        self.send([*self.change(), *self.change(), *self.change()][::-1])

    def swap_births(self):
        death, *births = self.reprogram()
        self.send([death, *births[::-1]])

    def repeat(self):
        self.send(self.change() * 2)

    def lose(self):
        self.change()
        self.send(self.change())  # only this one lets it know

    def delay(self):
        late = self.change()
        self.send(self.change())
        self.wait(3)
        self.send([*self.change(), *late])

    def lose_a_birth(self):
        messages = self.reprogram()
        del messages[self.truth.random.choice([1, 2])]
        self.send([*messages, *self.change()])

    def die(self):
        self.send(self.node.death())
        self.node.tags |= self.truth.changes()
        self.is_alive = False

    def cut(self):
        self.plant.receive("mqtt:", Notice("source_lost", ""))
        self.unheard()
        self.wait(self.truth.random.choice([0.01, 3]))
        self._connect()

    def restart(self):
        self.plant.finish(input_ended=False)
        self.plant.close()
        self.unheard()
        self._open()

    def inputs(self):
        """What the model was last given, each held against what the page says of it."""
        page, forecaster = views.details(self.plant), self.plant.machines.named(None).forecaster
        if not page["watched"]:
            return dict.fromkeys(TAGS)
        found = {each["name"]: None if each["health"] == "missing" else each["value"] for each in page["inputs"]}
        given = dict(zip(forecaster.window.layout.channel_columns, forecaster.window.channels.values, strict=True))
        if any(found.values()):
            assert all(given[name] == found[name] or math.isnan(given[name]) for name in RANGES)
        return found | {each["name"]: each["on"] for each in page["faults"]}


@pytest.mark.parametrize("uses_aliases", [True, False])
@pytest.mark.parametrize("may_ask", [True, False])
@pytest.mark.parametrize("seed", range(SEEDS))
def test_over_sparkplug(seed, may_ask, uses_aliases, fast_model, clocks, tmp_path):
    (tmp_path / "g.toml").write_text(
        f'state = "state"\nweb = 1\nmqtt.broker = "127.0.0.1:1"\n[[plants]]\nmodel = "{fast_model}"\n'
        f'stream = "sparkplug"\ntimezone = "UTC"\nsilence = 600\nrebirth = {str(may_ask).lower()}'
    )
    truth, verdicts = Truth(seed, clocks.wall), Counter()
    run = SparkplugRun(tmp_path / "g.toml", truth, clocks, uses_aliases)
    harmless = [run.swap, run.swap_births, run.repeat, truth.upset_the_clock, lambda: run.send(run.reprogram())]
    mishaps = [*harmless, run.lose, run.delay, run.lose_a_birth, run.die, run.cut, run.restart]
    is_whole, past = True, []
    run.wait(2)
    for _ in range(40):
        if not run.is_alive:
            run.is_alive = is_whole = True
            run.send(run.node.birth())
        past.append((mishap := truth.random.choice(mishaps)).__name__)
        mishap()
        is_whole &= mishap in harmless
        if run.is_alive and truth.random.random() < 0.5:
            run.send(run.change())
        for is_last_look in (False, True):
            run.wait(3)
            for name, value in run.inputs().items():
                assert value in ([truth.tags[name]] if is_whole else [truth.tags[name], None]), (
                    f"{name} after {past[-3:]}"
                )
                assert value is None or run.is_alive
                verdicts[value is None] += 1
            if is_last_look or is_whole or not (may_ask and run.is_alive):
                break
            for _ in range(31):  # a request may have to wait
                run.wait(0 if run.is_asked else 1)
            assert run.is_asked, past[-3:]
            run.send(run.node.birth(is_new_session=False))
            run.is_asked, is_whole = False, True
    run.plant.close()
    assert min(verdicts[True], verdicts[False]) > 12
    assert "internal_error" not in run.plant.status().whole.error_counts


@pytest.mark.parametrize("seed", range(SEEDS))
def test_over_opc_ua(seed, fast_model, start_gateway, tmp_path):
    truth, plc = Truth(seed), Plc()
    plc.start(served := dict(truth.tags), truth.clock())
    flags = "--stream", "opcua", "--url", plc.url, "--timezone", "UTC", "--state", tmp_path
    sight = Sight(start_gateway, "--model", fast_model, *flags)

    def is_right():
        """Here the server can always be asked, so all that it has must come back."""
        inputs = sight.inputs()
        assert all(inputs[name] is None or 0 <= inputs[name] - start < 1000 for name, start in RANGES.items())
        return inputs == dict.fromkeys(TAGS) | served

    mishaps = ["restart", "download", "silent download", "clock", "clock", "bad sensor", "gateway restart"]
    for mishap in truth.random.sample(2 * mishaps, 10):
        wait_until(is_right, f"the values before a {mishap}")
        truth.tags |= (changes := truth.changes())
        if mishap == "restart" or mishap.endswith("download"):
            served = truth.shuffled(truth.tags)
            if truth.random.random() < 0.5:
                served.popitem()
            if mishap == "restart":
                plc.restart(served, truth.clock(), namespace=truth.random.choice([2, 3]))
            else:
                plc.download(served, truth.clock(), in_silence=mishap != "download")
            continue
        if mishap == "clock":
            truth.upset_the_clock()
        elif mishap == "bad sensor":
            changes[truth.random.choice(sorted(RANGES))] = None
        else:
            sight.gateway.kill()
        plc.write(written := {name: value for name, value in changes.items() if name in served}, truth.clock())
        served |= written
        if mishap == "gateway restart":
            sight.start()
    wait_until(is_right, "the last values")
    sight.gateway.stop()
    plc.stop()
