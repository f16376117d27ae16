"""An MQTT-to-MQTT replay through the real command, with seeded faults while it is at work."""

import contextlib
import json
import random
import sqlite3
import time
from collections import Counter

from support.broker import Broker, payloads
from support.processes import Gateway, codes, wait_until
from support.proxy import Proxy

FAULTS = ("kill", "broker restart", "dropped connection", "locked store", "odd lines")
KINDS = ("alarm", "warning")


class Replay:
    def __init__(self, model, folder, seed):
        self._chance, self._folder = random.Random(seed), folder
        self.broker = Broker(folder)
        self.broker.start()
        self._proxy = Proxy(self.broker.port)
        self.listener, self._device = self.broker.client("listener", "mpn-edge/#"), self.broker.client("device", "none")
        self._arguments = ["--model", model, "--stream", "mqtt", "--topic", "in", "--broker", self._proxy.address]
        self._arguments += ["--publish", "--state", folder / "state"]
        self.gateway = Gateway(*self._arguments)
        self.gateway.wait_for_status("source_connected")
        self.injected, self.statuses = Counter(), Counter()

    def run(self, records, faults, tick=lambda: None):
        """Each fault strikes a few milliseconds after the gateway has begun on a new part of the records."""
        order = [FAULTS[i % len(FAULTS)] for i in range(faults)]
        self._chance.shuffle(order)
        size = (len(records) - 40) // (faults + 1)
        self._send(records[:40])
        for number, fault in enumerate(order):
            part = records[40 + number * size :][:size]
            self._send(self._with_odd_lines(part) if fault == "odd lines" else part)
            self._wait_for(part[0])
            time.sleep(self._chance.random() * 0.02)
            self._strike(fault)
            self.injected[fault] += 1
            tick()
        self._send(records[40 + faults * size :])
        self._wait_for(records[-1])

    def delivered(self, expected):
        """By kind, without repeats, once as many as expected have come or nothing more does."""
        quiet_until, seen = time.monotonic() + 20, 0
        while time.monotonic() < quiet_until and any(len(self._unique(k)) < len(expected[k]) for k in KINDS):
            if len(self.listener.received) > seen:
                quiet_until, seen = time.monotonic() + 20, len(self.listener.received)
            time.sleep(0.1)
        self.statuses.update(codes(self.gateway.stop()))
        return {kind: self._unique(kind) for kind in KINDS}

    def close(self):
        self.gateway.kill()
        self._proxy.close()
        self.broker.close()

    def _unique(self, kind):
        return list({json.dumps(event): event for event in payloads(self.listener, kind)}.values())

    def _send(self, lines):
        for line in lines:
            self._device.publish("in", line if isinstance(line, bytes) else json.dumps(line), qos=1)

    def _wait_for(self, record):
        def has_come():
            return any(e["type"] == "prediction" and e["time"] >= record["time"] for e in self.gateway.events[-200:])

        wait_until(has_come, f"the prediction for {record['time']}")

    def _with_odd_lines(self, part):
        lines, chance = list(part), self._chance
        for place in sorted(chance.sample(range(1, len(part) - 1), 2), reverse=True):
            before = part[place - 1]
            odd = (
                chance.randbytes(60),
                json.dumps(before).encode()[: chance.randrange(1, 60)],
                b"temperature,timeout",
                {key: value for key, value in before.items() if key != "time"},
                before | {"time": "2099-01-01T00:00:00"},
                part[0],
                {"time": before["time"], "flow": 1},
            )
            lines.insert(place, chance.choice(odd))
        return lines

    def _strike(self, fault):
        if fault == "broker restart":
            self.broker.stop()
            self.broker.start()
        elif fault == "dropped connection":
            self._proxy.cut()
        elif fault == "kill":
            self._restart()
        elif fault == "locked store":
            self.gateway.kill()
            with contextlib.closing(sqlite3.connect(next(self._folder.glob("state/*.sqlite")))) as reader:
                reader.execute("SELECT * FROM outbox").fetchall()
                self._restart()
                wait_until(lambda: self.gateway.events, "a word from the gateway")

    def _restart(self):
        self.statuses.update(codes(self.gateway.kill()))
        self.gateway = Gateway(*self._arguments)
