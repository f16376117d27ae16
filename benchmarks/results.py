"""Where the benchmarks write."""

import json
from pathlib import Path
from typing import Any

from mpn_edge.evaluation.evaluate import without_nan
from mpn_runtime.gateway.bench import machine

FOLDER = Path("benchmark-results")


def write_results(name: str, results: dict[str, Any]) -> None:
    FOLDER.mkdir(exist_ok=True)
    path = FOLDER / f"{name}.json"
    path.write_text(json.dumps(without_nan({"machine": machine()} | results), indent=1))
    print(f"\nWrote {path}")
