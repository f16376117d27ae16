"""Commands that make models: export and train."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import mpn_edge
from mpn_edge.cli.importing import importing
from mpn_edge.cli.loading import check_output, read_aloud
from mpn_edge.cli.option_groups import (
    CheckpointOption,
    JobsOption,
    SchedulerOption,
    data_request,
    required,
    takes,
    training_options,
    with_checkpoint,
)
from mpn_edge.data.request import DataRequest
from mpn_edge.display.progress import say
from mpn_edge.model.options import Precision, TrainingOptions
from mpn_runtime.errors import UsageError, require_extra
from mpn_runtime.text.wording import counted, printable

LikeOption = Annotated[
    Path | None, Option(metavar="MODEL", help="Read and train as this model did, and compare with it.")
]


@takes(request=data_request, options=training_options)
def export(
    request: DataRequest | None,
    options: TrainingOptions,
    output: Annotated[Path | None, Option("--output", "-o", help="The model file; for many plants, a folder.")] = None,
    like: LikeOption = None,
    precision: Annotated[Precision, Option(help="Of the weights; fp32 rounds nothing.")] = "int8",
    checkpoint: Annotated[
        Path | None, Option(help="A file from 'train': export it, or, beside newer data, train on its history too.")
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Train on a history and write one ONNX file. Without faults, it learns what is normal."""
    budgets = {"max_false_warnings": options.max_false_warnings, "max_false_alarms": options.max_false_alarms}
    if request:
        request, checkpoint = replace(request, checkpoint=checkpoint), None
    if checkpoint and (like or options != TrainingOptions.chosen(**budgets)):
        raise UsageError(
            "a checkpoint is already trained: it takes only --output, --precision, --max-false-warnings and "
            "--max-false-alarms. To train anew on its history, add newer data, such as --recorded DIR"
        )
    request = None if checkpoint else required(request)
    require_extra("train")
    from mpn_edge.data.datasets.simulator import simulated_notice
    from mpn_edge.data.load import is_fleet

    if request and (is_fleet(request) or (scheduler and request.plant)):
        if like or request.checkpoint:
            raise UsageError("--like and --checkpoint retrain one plant's model, so they do not go with a fleet")
        from mpn_edge.workflows.fleet_export import export_fleet

        raise Exit(export_fleet(request, options, precision, output or Path(), jobs, scheduler))
    if scheduler:
        raise UsageError("--scheduler spreads PHM plants over a cluster, and goes with --plant")
    check_output(output or Path("model.onnx"), request, checkpoint)
    if checkpoint:
        model = mpn_edge.Model.from_checkpoint(checkpoint, **budgets)
    else:
        model = _trained(required(request), options, like)
    from mpn_edge.cli.model_target import default_target

    target, remark = (output, "") if output else default_target(model, precision, like)
    exported = model.export(target, precision=precision)
    print(exported._summary + (f"\n{printable(remark)}" if remark else ""))
    if exported.card.simulated:
        print(simulated_notice(model.name.removeprefix("plant")))


@takes(request=data_request, options=training_options)
def train(
    request: DataRequest | None,
    options: TrainingOptions,
    output: Annotated[Path | None, Option("--output", "-o", help="The checkpoint. Default: NAME.npz.")] = None,
    like: LikeOption = None,
    checkpoint: CheckpointOption = None,
) -> None:
    """Train on a history and write a checkpoint for 'export --checkpoint'."""
    request = with_checkpoint(request, checkpoint)
    check_output(output or Path("model.npz"), replace(request, checkpoint=None))
    model = _trained(request, options, like)
    path = output or Path(f"{model.name}.npz")
    from mpn_edge.model.checkpoint import save_checkpoint

    if previous := save_checkpoint(model._trained, path):
        say(f"The old checkpoint is now {previous}.")
    for note in model.notes:
        say(f"note: {note}")
    print(printable(f"Wrote {path}. Next: mpn-edge export --checkpoint {shlex.quote(str(path))}"))


def _trained(request: DataRequest, options: TrainingOptions, like: Path | None) -> "mpn_edge.Model":
    history = read_aloud(request, like, shows_reading=True)
    of_machines = f" of {counted(len(history.machines), 'machine')}" if history.machines else ""
    say(f"Training on {len(history):,} steps{of_machines}.")
    variant = options.variant if options.preset == "paper" else None
    with importing():
        train_on = mpn_edge.train
    return train_on(history, **vars(options) | {"variant": variant}, like=like)
