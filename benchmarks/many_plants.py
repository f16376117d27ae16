"""One gateway with 1,000 simulated plants, or a family of as many machines, on one mosquitto.

Each reads a topic, publishes, and keeps its state.
"""

import argparse
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import psutil

from benchmarks.processes import COMMAND, Process, cpu_seconds, resident_mb, started
from benchmarks.results import write_results
from benchmarks.shapes import SHAPES, history_of, make_subject, stream_lines
from mpn_runtime.gateway.system.descriptors import allow_many

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.broker import Broker
from support.processes import wait_until

_TIMED_STEPS, _TIMED_STEPS_OF_A_FAMILY = 10, 130  # enough for each machine to store its whole state
_IDLE_SECONDS = 20
_WATCHED = (b'"type": "prediction"', b'"source_connected"', b'"sink_connected"', b'"warming_up"', b"_lost")


def count_lines(run: Process, seen: Counter[bytes]) -> None:
    for line in run.stdout or ():
        seen.update(text for text in _WATCHED if text in line)


def measure(
    count: int, model: Path, lines: list[bytes], window: int, broker: Broker, is_family: bool
) -> dict[str, float]:
    topics = {"family": "in/{machine}"} if is_family else {f"p{i}": f"in/p{i}" for i in range(count)}
    tables = (
        f'[[plants]]\nname = "{name}"\nmodel = "{model}"\nstream = "mqtt"\ntopic = "{topic}"\npublish = true\n'
        for name, topic in topics.items()
    )
    steps = _TIMED_STEPS_OF_A_FAMILY if is_family else _TIMED_STEPS
    (config := broker.folder / "gateway.toml").write_text(f'[mqtt]\nbroker = "{broker.address}"\n' + "".join(tables))
    device, seen, began = broker.client(listens_to="nothing"), Counter[bytes](), time.monotonic()
    predictions, sources, sinks, _, lost = _WATCHED

    def send(lines: list[bytes], predicted: int) -> None:
        for i in range(count):
            device.publish(f"in/p{i}", b"".join(lines), qos=1)
        wait_until(lambda: seen[predictions] >= predicted * count, "every plant's prediction")

    with started(COMMAND, "run", "--config", config, "--state", broker.folder / "state") as run:
        threading.Thread(target=count_lines, args=(run, seen), daemon=True).start()
        wait_until(lambda: min(seen[sources], seen[sinks]) >= len(topics), "every connection")
        found = {"seconds_to_connect": time.monotonic() - began}
        send(lines[:window], 1)
        before, began = cpu_seconds(run), time.monotonic()
        for step in range(steps):
            send([lines[window + step]], step + 2)
        found["seconds_for_a_step_of_all"] = (time.monotonic() - began) / steps
        time.sleep(_IDLE_SECONDS / 2)  # states are saved in the pause
        found["cpu_ms_a_record"] = (cpu_seconds(run) - before) / (count * steps) * 1000
        before = cpu_seconds(run)
        time.sleep(_IDLE_SECONDS)
        found["idle_percent_of_a_core"] = (cpu_seconds(run) - before) / _IDLE_SECONDS * 100
        process = psutil.Process(run.pid)
        held = {"mb": resident_mb(run), "descriptors": process.num_fds(), "threads": process.num_threads()}
        return found | held | {"connections_lost": seen[lost]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=1000)
    parser.add_argument("--family", action="store_true", help="as the machines of one plant entry")
    arguments, history = parser.parse_args(), history_of(SHAPES[0])
    count, kind = arguments.plants, "machines" if arguments.family else "plants"
    allow_many()  # for the broker, which inherits it
    with tempfile.TemporaryDirectory() as folder, closing(Broker(Path(folder))) as broker:
        model = make_subject(history, "default", Path(folder)).files["int8"]
        broker.start(remembers=False)
        found = measure(count, model, stream_lines(history), history.window, broker, arguments.family)
    print(f"{count:,} {kind}:", *(f"  {name}: {value:,.1f}" for name, value in found.items()), sep="\n")
    write_results(f"many_{kind}", {kind: count} | found)


if __name__ == "__main__":
    main()
