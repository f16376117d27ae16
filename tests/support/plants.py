"""A gateway's plant in this process, on a clock that the test moves."""

import json

from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.settings.settings import GatewaySettings, PlantSettings


def open_plant(clock, *sinks, model=None, step="", **gateway):
    settings = GatewaySettings((PlantSettings(model=model, stream="stdin", step=step),), **gateway)
    plant = Plant(settings.plants[0], settings, lambda _: None, True, clock)
    plant.start(sinks)
    return plant


def send(plant, records):
    plant.receive("stdin:", [each if isinstance(each, str) else json.dumps(each) for each in records])


def end(plant):
    plant.finish(input_ended=True)
    plant.close()
    assert "internal_error" not in plant.status().whole.error_counts
