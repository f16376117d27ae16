"""Commands that judge models: evaluate and compare."""

import json
from pathlib import Path
from typing import Annotated, Literal

from typer import Exit, Option

from mpn_edge.cli.loading import check_output, load_aloud
from mpn_edge.cli.option_groups import (
    JobsOption,
    JsonOption,
    ModelOption,
    SchedulerOption,
    data_request,
    required,
    takes,
)
from mpn_edge.data.request import DataRequest
from mpn_edge.display.progress import say
from mpn_edge.storage.atomic import atomic_write
from mpn_runtime.errors import require_extra


@takes(request=data_request)
def evaluate(
    request: DataRequest | None,
    model: ModelOption,
    as_json: JsonOption = False,
    report: Annotated[Path | None, Option(metavar="F.html", help="Also write a self-contained page.")] = None,
    whole: Annotated[bool, Option("--whole", help="Score all of the history, not only what follows training.")] = False,
) -> None:
    """Score a model file beside persistence and a time-of-day prior."""
    from mpn_runtime import Monitor

    request = required(request)
    if report:
        check_output(report, request, model)
    file = Monitor.load(model).model
    history = load_aloud(request, file.card)
    from mpn_edge.evaluation import evaluate as evaluating
    from mpn_edge.evaluation.evaluation_text import evaluation_text

    evaluation = evaluating.evaluate(file, history, whole)
    if as_json:
        for warning in evaluation.result["warnings"]:
            say(f"warning: {warning}")
    print(json.dumps(evaluation.result, indent=2) if as_json else evaluation_text(evaluation.result))
    if report:
        from mpn_edge.evaluation.report import report_page

        atomic_write(report, report_page(evaluation).encode())
        say(f"Wrote {report}")


@takes(request=data_request)
def compare(
    request: DataRequest | None,
    protocol: Annotated[Literal["paper", "forward"], Option(help="Random windows, or split by time.")] = "forward",
    quick: Annotated[bool, Option("--quick", help="Skip the hyperparameter grids.")] = False,
    methods: Annotated[str, Option(metavar="A,B", help="Only these methods. Default: all.")] = "",
    output: Annotated[Path, Option("--output", "-o", help="For tables, plots and finished parts.")] = Path(
        "compare-results"
    ),
    seed: Annotated[int, Option(min=0, max=2**32 - 1)] = 0,
    as_json: JsonOption = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run the paper's experiment: its networks and baselines side by side."""
    request = required(request)
    require_extra("train")
    from mpn_edge.comparison.experiment import Experiment, chosen_methods
    from mpn_edge.comparison.results import results_text, run_comparison

    experiment = Experiment(protocol, quick, seed, chosen_methods(methods), output.resolve())
    results = run_comparison(experiment, request, load_aloud, jobs, scheduler)
    print(json.dumps(results, indent=2) if as_json else results_text(results))
    say(f"Tables and plots are in {output}")
    raise Exit(int(bool(results["failures"])))
