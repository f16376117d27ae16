"""Where the benchmarks write."""

import json
from pathlib import Path
from typing import Any

from mpn_edge.display.text_table import text_table
from mpn_edge.evaluation.evaluate import without_nan
from mpn_runtime.gateway.bench import machine

FOLDER = Path("benchmark-results")


def write_results(name: str, results: dict[str, Any]) -> None:
    FOLDER.mkdir(exist_ok=True)
    path = FOLDER / f"{name}.json"
    path.write_text(json.dumps(without_nan({"machine": machine()} | results), indent=1))
    print(f"\nWrote {path}")


def held_against(what: str, value: float, sign: str, limit: float) -> dict[str, Any]:
    is_met = value >= limit if sign == ">=" else value <= limit
    return {"what": what, "value": value, "target": f"{sign} {limit}", "met": is_met}


def print_targets(targets: list[dict[str, Any]]) -> None:
    rows = [[each["what"], f"{each['value']:.2f}", each["target"], "" if each["met"] else "MISSED"] for each in targets]
    print("", *text_table(["ratio", "measured", "target", ""], rows), sep="\n")
