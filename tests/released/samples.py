"""How the sample files are read. `python -m released.samples` prints a release's samples.json."""

import contextlib
import io
import json
import sys
from pathlib import Path

from mpn_edge.cli import main

CASES = Path(__file__).parents[1] / "workstation" / "data" / "cases"
# The flag that takes the file and any others, where the folder does not tell.
FLAGS = {
    "logs/02_stray_time_start_ignored.csv": ["--faults", "--start", "2024-03-12"],
    "logs/12_row_counter": ["--sensors", "--fault-columns", "Trip"],
    "logs/14_flag_ends_early_600rows.csv": ["--sensors", "--fault-columns", "a_alarm,b_alarm"],
}
CHANNEL, FAULT = ("name", "count", "min", "max", "role", "categories"), ("name", "count", "steps_on")


def reading_of(name):
    """The channels and faults that `check --json` gives; None where it refuses. In this process, as files are many."""
    flag, *more = FLAGS.get(name, ["--faults" if name.startswith("logs") else "--sensors"])
    arguments, sys.argv = sys.argv, ["mpn-edge", "check", flag, str(CASES / name), *more, "--json"]
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main()
    sys.argv = arguments
    if not printed.getvalue():
        return None
    found = json.loads(printed.getvalue())
    kept = {"channels": CHANNEL, "faults": FAULT}
    return {part: [[each.get(key) for key in keys] for each in found[part]] for part, keys in kept.items()}


if __name__ == "__main__":
    names = sorted(str(path.relative_to(CASES)) for path in CASES.glob("*/*"))
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name in names if (found := reading_of(name))]
    print("{", ",\n".join(lines), "}", sep="\n")
