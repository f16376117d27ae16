"""Faults injected into an MQTT-to-MQTT replay of a simulated plant. It must deliver what an unbroken run does."""

import argparse
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.results import write_results
from mpn_edge.data.records import records_of
from mpn_edge.display.progress import counter

_RECORDS_A_FAULT = 40


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # the tests run the same replay, shorter
    from support import plant
    from support.broker import payloads
    from support.injection import KINDS, Replay
    from support.monitors import watch
    from support.processes import cli, of_type
    from support.tables import read

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, counter("faults", total=flags.faults, unit=" faults") as progress:
        folder = Path(name)
        plant.write_files(folder)
        cli("export", "--sensors", "trend.csv", "--faults", "alarms.csv", "--context", "setpoint", cwd=folder)
        records = list(records_of(read(folder, *plant.frames(_RECORDS_A_FAULT * (flags.faults + 2)))))
        unbroken = watch(folder / "trend.onnx", records)
        expected = {kind: of_type(unbroken, kind) for kind in KINDS}
        with closing(Replay(folder / "trend.onnx", folder, flags.seed)) as replay:
            replay.run(records, flags.faults, progress.update)
            delivered = replay.delivered(expected)
            repeats = sum(len(payloads(replay.listener, kind)) - len(delivered[kind]) for kind in KINDS)
    result = {
        "records": len(records),
        "faults": replay.injected,
        "expected": {kind: len(expected[kind]) for kind in KINDS},
        "lost": sum(event not in delivered[kind] for kind in KINDS for event in expected[kind]),
        "invented": sum(event not in expected[kind] for kind in KINDS for event in delivered[kind]),
        "in_order": delivered == expected,
        "repeats": repeats,
        "statuses": replay.statuses,
    }
    print(*(f"{key}: {value}" for key, value in result.items()), sep="\n")
    write_results("faults", result)
    sys.exit(0 if delivered == expected and not replay.statuses["internal_error"] else 1)


if __name__ == "__main__":
    main()
