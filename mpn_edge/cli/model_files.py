"""Commands on a model file that need only the gateway install: inspect and bench."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mpn_edge.cli.option_groups import JsonOption, ModelOption


def inspect(model: Annotated[Path, Argument(help="A model file.")], as_json: JsonOption = False) -> None:
    """Show a model's card and an example of the lines that it reads."""
    from mpn_edge.cli.card_text import card_dict, card_text
    from mpn_runtime import Monitor

    file = Monitor.load(model).model
    print(json.dumps(card_dict(file), indent=2) if as_json else card_text(file))


def bench(
    model: ModelOption,
    steps: Annotated[int, Option(min=10, max=100_000, help="How many steps to time.")] = 3000,
    as_json: JsonOption = False,
) -> None:
    """Measure a model's latency and memory on this machine."""
    from mpn_runtime.gateway.bench import measure
    from mpn_runtime.text.wording import printable

    found = measure(model, steps, [sys.executable, "-m", "mpn_edge", "run", f"--model={model}", "--stream=stdin"])
    lines = [
        "{model}: {precision}, {file_kb} kB, on {machine[processor]} ({machine[architecture]})",
        "graph alone        {graph_us[p50]} us (99th percentile {graph_us[p99]})",
        "line in, line out  {step_us[p50]} us (99th percentile {step_us[p99]}); {steps_per_second:,} steps a second",
        "start to ready     {start_ms} ms",
        "resident memory    {memory_mb} MB",
    ]
    print(json.dumps(found, indent=2) if as_json else "\n".join(printable(line.format(**found)) for line in lines))
