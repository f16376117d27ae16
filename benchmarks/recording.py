"""What `run --record` adds to a record's time. Two gateways, one with it, take the simulated plant 1 in turns."""

import csv
import io
import json
import statistics
import subprocess
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil

from benchmarks.processes import COMMAND, Process, read_until, started
from benchmarks.results import held_against, print_targets, write_results
from benchmarks.shapes import SHAPES, history_of
from mpn_edge.data.records import records_of
from mpn_edge.display.progress import bar
from mpn_edge.display.text_table import text_table

_TURN, _TURNS = 1000, 12
Record = dict[str, Any]


def as_json(record: Record) -> str:
    return json.dumps(record) + "\n"


def as_row(record: Record) -> str:
    return _row([record["time"], *record["values"].values(), " ".join(record["faults"])])


def as_tags(record: Record) -> str:
    metrics = [{"name": name, "value": value} for name, value in record["values"].items()]
    return json.dumps({"time": record["time"], "metrics": metrics, "faults": record["faults"]}) + "\n"


def _row(cells: list[Any]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(cells)
    return text.getvalue()


FORMS = {"JSON records": as_json, "CSV rows": as_row, "tags in one message": as_tags}


def cpu_of_turn(gateway: Process, lines: bytes, last_time: str) -> float:
    """In µs for a record, of all its threads."""
    assert gateway.stdin
    process = psutil.Process(gateway.pid)
    before = sum(process.cpu_times()[:2])
    sender = threading.Thread(target=lambda stdin: (stdin.write(lines), stdin.flush()), args=[gateway.stdin])
    sender.start()
    read_until(gateway, b'"prediction"', last_time.encode())
    sender.join()
    return (sum(process.cpu_times()[:2]) - before) * 1e6 / _TURN


def measure(model: Path, records: list[Record], form: str, folder: Path) -> dict[str, float]:
    header = _row(["time", *records[0]["values"], "faults"]) if FORMS[form] is as_row else ""
    times: dict[str, list[float]] = {"without": [], "with": []}
    with ExitStack() as stack:
        run = COMMAND, "run", "--model", model, "--stream", "stdin", "--state"
        gateways = {
            "without": stack.enter_context(started(*run, folder / f"{form} without")),
            "with": stack.enter_context(started(*run, folder / f"{form} with", "--record")),
        }
        for turn in bar(range(_TURNS), form):
            own = records[turn * _TURN : (turn + 1) * _TURN]
            lines = (("" if turn else header) + "".join(map(FORMS[form], own))).encode()
            for name, gateway in gateways.items():
                times[name].append(cpu_of_turn(gateway, lines, own[-2]["time"]))  # the last step may stay open
    without, with_it = times["without"][1:], times["with"][1:]  # the first turn has the start in it
    return {"without": statistics.mean(without), "with": statistics.mean(with_it), "ratio": sum(with_it) / sum(without)}


def main() -> None:
    records = list(records_of(history_of(SHAPES[0])))[-_TURN * _TURNS :]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([COMMAND, "export", "--plant", "1"], cwd=folder, capture_output=True, check=True)
        found = {form: measure(folder / "plant1.onnx", records, form, folder) for form in FORMS}
    rows = [[form, f"{each['without']:.0f}", f"{each['with']:.0f}"] for form, each in found.items()]
    print(*text_table(["µs of CPU a record", "without --record", "with it"], rows), sep="\n")
    targets = [held_against(f"{form}: with / without", each["ratio"], "<=", 1.25) for form, each in found.items()]
    print_targets(targets)
    write_results("recording", {"us": found, "targets": targets})


if __name__ == "__main__":
    main()
