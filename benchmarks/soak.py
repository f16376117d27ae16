"""A million steps with 1% bad lines through `mpn-edge run --state`, watching its memory."""

import argparse
import json
import random
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.processes import COMMAND, Process, own_mb, started
from benchmarks.results import write_results
from benchmarks.shapes import SHAPES, history_of, make_subject, stream_lines
from mpn_edge.data.history import History
from mpn_edge.display.progress import counter

_BAD_SHARE = 0.01
_SAMPLES = 100
_FLAT_MB = 5


def soak_lines(history: History, steps: int) -> Iterator[bytes]:
    """The simulated plant over and over, with times that run on. Bad lines never repeat, so caches would show."""
    chance = random.Random(0)
    tails = [line[line.index(b",") :] for line in stream_lines(history)]
    for step in range(steps):
        line = b'{"time": "%s"%s' % (history.time_text(step).encode(), tails[step % len(tails)])
        yield line
        if chance.random() < _BAD_SHARE:
            unique = chance.randbytes(8).hex().encode()
            spoiled = (
                chance.randbytes(200),
                line[: chance.randrange(1, len(line) - 2)],
                b'{"values": {"%s": 1}}' % unique,
                line.replace(b"HVAC1.S1", unique).replace(b"Occupied", unique).rstrip(),
                b'{"time": "%d-01-01T00:00:00"%s' % (chance.randrange(1970, 2010), tails[0].rstrip()),
                unique * 5000,
            )
            yield chance.choice(spoiled) + b"\n"


def feed(process: Process, lines: Iterator[bytes]) -> None:
    assert process.stdin
    with process.stdin:
        process.stdin.writelines(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    steps = parser.parse_args().steps
    history, events, memory = history_of(SHAPES[0]), Counter[str](), []
    with tempfile.TemporaryDirectory() as folder, counter("soak", total=steps, unit=" steps") as progress:
        model = make_subject(history, "default", Path(folder)).files["int8"]
        with started(COMMAND, "run", "--model", model, "--stream", "stdin", "--state", folder) as run:
            threading.Thread(target=feed, args=(run, soak_lines(history, steps)), daemon=True).start()
            for line in run.stdout or ():
                event = {"type": "prediction"} if line.startswith(b'{"type": "prediction"') else json.loads(line)
                events[event.get("code", event["type"])] += 1
                if event["type"] == "prediction" and events["prediction"] % (steps // _SAMPLES) == 0:
                    memory.append(own_mb(run))
                    progress.update(steps // _SAMPLES)
            status = run.wait()
        state_kb = sum(path.stat().st_size for path in Path(folder).glob("*.sqlite*")) / 1000
    spread = max(memory) - min(memory)
    print(f"{steps:,} steps gave {dict(events)}; the state takes {state_kb:.0f} kB.")
    print(
        f"Its own memory: {memory[0]:.1f} MB at first, {memory[-1]:.1f} MB at last, {spread:.1f} MB between extremes."
    )
    write_results("soak", {"steps": steps, "events": events, "memory_mb": memory, "state_kb": state_kb})
    lost_nothing = events["prediction"] == steps - history.window + 1 and not events["internal_error"]
    sys.exit(0 if status == 0 and lost_nothing and spread <= _FLAT_MB else 1)


if __name__ == "__main__":
    main()
