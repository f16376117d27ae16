"""A monitor that is sent tags, as a broker's messages."""

import json
from dataclasses import replace

from mpn_runtime import Monitor
from mpn_runtime.clock import SYSTEM_CLOCK
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.model.model_file import read_model
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.text.zones import given_zone
from support.processes import of_type


def machine_of(monitor):
    return monitor.router.machines[""]


class Plant:
    """A monitor that is restarted from its saved state whenever asked."""

    def __init__(self, model, tags=None, clock=SYSTEM_CLOCK, **changes):
        file = read_model(model)
        options = MonitorOptions(file.card.name, zone=given_zone("UTC"), tags=tags or {}, clock=clock)
        self._made = lambda: Monitor(replace(file, card=replace(file.card, **changes)), options)
        self.monitor, self.events = self._made(), []

    @property
    def machine(self):
        return machine_of(self.monitor)

    def send(self, topic, payload, age="live"):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        for line in text.split("\n"):
            self.events += [event.to_dict() for event in self.monitor.router.take(Envelope(line, topic, "mqtt:", age))]

    def tick(self):
        self.events += [event.to_dict() for event in self.monitor.tick()]

    def restart(self):
        saved, self.monitor = json.dumps(self.machine.saved()), self._made()
        self.machine.restore(json.loads(saved))

    def predictions(self):
        self.events += [event.to_dict() for event in self.monitor.flush()]
        return of_type(self.events, "prediction")

    def active(self, fault="Jam"):
        return [prediction["faults"][fault]["active"] for prediction in self.predictions()]


def sensors(record):
    return {"time": record["time"], "values": record["values"]}
