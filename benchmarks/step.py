"""A step on the gateway beside an earlier release. Each exports the simulated plant 1, and they run it in turns."""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.earlier_release import RELEASE, python_of_release
from benchmarks.processes import started
from benchmarks.results import held_against, print_targets, write_results
from benchmarks.shapes import SHAPES, history_of, stream_lines
from mpn_edge.display.progress import bar
from mpn_edge.display.text_table import text_table
from mpn_runtime.gateway.bench import percentiles

_TURN = 100
_NOW, _WITHOUT_UNUSUAL = "this release", "with --no-unusual"
# For each line that it is sent, it times a turn of steps. It runs on both releases.
_TIMER = f"""
import json, sys
from itertools import islice
from mpn_runtime import Monitor
from mpn_runtime.forecast.predictor import Predictor
from mpn_runtime.gateway.bench import line_to_lines, timed

monitor, lines = Monitor.load(sys.argv[1]), open(sys.argv[2], "rb")
machine = monitor.router.machines[""] if hasattr(monitor, "router") else monitor
graph = Predictor(monitor.model.content, monitor.card, machine.forecaster.window.inputs)
for _ in sys.stdin:
    steps = [timed(line_to_lines, monitor, line) for line in islice(lines, {_TURN})]
    print(json.dumps({{"line to line": steps, "graph": [timed(graph.run) for _ in steps]}}), flush=True)
"""


def measure(folder: Path) -> dict[str, dict[str, dict[str, float]]]:
    lines, now = stream_lines(history_of(SHAPES[0])), list[object]([sys.executable, "-P"])
    (folder / "lines.jsonl").write_bytes(b"".join(lines))
    subjects = {RELEASE: (python_of_release(folder), []), _NOW: (now, []), _WITHOUT_UNUSUAL: (now, ["--no-unusual"])}
    times = {name: {"line to line": list[float](), "graph": []} for name in subjects}
    with ExitStack() as stack:
        timers = {}
        for number, (name, (python, flags)) in enumerate(bar(subjects.items(), "exporting")):
            model = folder / f"{number}.onnx"
            export = [*python, "-m", "mpn_edge", "export", "--plant", 1, "--output", model, *flags]
            subprocess.run(list(map(str, export)), cwd=folder, capture_output=True, check=True)
            timers[name] = stack.enter_context(started(*python, "-c", _TIMER, model, folder / "lines.jsonl"))
        for turn in range(len(lines) // _TURN):
            for name, timer in timers.items():
                assert timer.stdin
                assert timer.stdout
                timer.stdin.write(b"\n")
                timer.stdin.flush()
                for part, found in json.loads(timer.stdout.readline()).items():
                    times[name][part] += found if turn else []  # the first fills the window
    return {name: {part: percentiles(each) for part, each in parts.items()} for name, parts in times.items()}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        found = measure(Path(folder))
    rows = [[name, *("{p50:.0f} / {p99:.0f}".format(**each) for each in own.values())] for name, own in found.items()]
    print(*text_table(["µs, p50 / p99", *found[_NOW]], rows), sep="\n")
    step, earlier = found[_NOW]["line to line"], found[RELEASE]["line to line"]
    targets = [
        held_against(f"line to line / that of {RELEASE}", step["p50"] / earlier["p50"], "<=", 1.25),
        held_against("line to line / its graph", step["p50"] / found[_NOW]["graph"]["p50"], "<=", 4),
        held_against("99th percentile / median", step["p99"] / step["p50"], "<=", 5),
    ]
    print_targets(targets)
    write_results("step", {"us": found, "targets": targets})


if __name__ == "__main__":
    main()
