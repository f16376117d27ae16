"""Trains the stored models again. That is needed only when a test wants something that they lack."""

import tempfile
from pathlib import Path

import pandas as pd

from models import FOLDER
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.workflows.shipping import ship
from support import plant, pumps, sound_pump
from support.processes import cli
from support.tables import read


def export(name, *arguments):
    (FOLDER / name).parent.mkdir(exist_ok=True)
    (FOLDER / name).unlink(missing_ok=True)
    cli("export", *arguments, "--output", FOLDER / name, cwd=work)


def store(name, history, **options):
    (FOLDER / name).write_bytes(ship(train(history, TrainingOptions(**options)), "int8").content)


def at_ten_steps_a_second():
    trend, alarms = plant.frames(1000)
    zero = trend.time[0]
    for frame, name in ((trend, "time"), (alarms, "start"), (alarms, "end")):
        frame[name] = zero + (frame[name] - zero) / 9000
    return read(work, trend, alarms)


def with_a_german_log():
    trend, alarms = plant.frames(1500)
    log = alarms.melt("fault", value_name="Zeit").sort_values("Zeit")
    log = log.assign(Vorgang=log.pop("variable").map({"start": "alpha", "end": "omega"}))
    return read(work, trend, log.rename(columns={"fault": "Meldung"}))


def in_berlin():
    trend, alarms = plant.frames(2000, start="2024-10-12")
    times = pd.date_range("2024-10-12", periods=2000, freq="15min", tz="Europe/Berlin")
    return read(work, trend.assign(time=times), alarms)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        plant.write_files(work)
        pumps.write_files(work)
        sound_pump.write_first_days(work)
        trend = "--sensors", "trend.csv", "--faults", "alarms.csv", "--context", "setpoint"
        export("trend.onnx", *trend, "--batches", 150)
        export("other/trend.onnx", *trend, "--ignore", "pressure", "--predict", "Overheat", "--batches", 10)
        export("log.onnx", "--faults", "alarms.csv", "--batches", 20)
        family = "--sensors", "pumps.csv", "--faults", "trips.csv", *pumps.FLAGS
        export("pumps.onnx", *family, "--test-machines", "8-12", "--batches", 10)
        export("pump.onnx", "--sensors", "pump.csv")
        export("pump_half_hourly.onnx", "--sensors", "pump.csv", "--step", "30min")
        store("hourly.onnx", plant.read(work, step="1h"), batches=10)
        store("fast.onnx", at_ten_steps_a_second(), window=5, batches=20)
        store("german_log.onnx", with_a_german_log(), batches=10)
        store("berlin.onnx", in_berlin(), batches=10)
