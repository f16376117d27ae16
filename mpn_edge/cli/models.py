"""Commands that make models: export and train."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Exit, Option

from mpn_edge.cli.loading import check_output, load_aloud
from mpn_edge.cli.option_groups import JobsOption, SchedulerOption, data_request, required, takes, training_options
from mpn_edge.data.request import DataRequest
from mpn_edge.display.progress import say
from mpn_edge.model.options import TrainingOptions
from mpn_edge.storage.atomic import atomic_write
from mpn_runtime.errors import UsageError, require_extra
from mpn_runtime.text.wording import printable


@takes(request=data_request, options=training_options)
def export(
    request: DataRequest | None,
    options: TrainingOptions,
    output: Annotated[Path | None, Option("--output", "-o", help="The model file; for many plants, a folder.")] = None,
    precision: Annotated[Literal["int8", "fp32"], Option(help="Of the LSTM weights.")] = "int8",
    checkpoint: Annotated[Path | None, Option(help="Export this file from 'train' instead of training.")] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Train on a history and write one ONNX file."""
    if checkpoint and (request or options != TrainingOptions(max_false_alarms=options.max_false_alarms)):
        raise UsageError("a checkpoint is already trained: it takes only --output, --precision and --max-false-alarms")
    request = None if checkpoint else required(request)
    require_extra("train")
    from mpn_edge.data.load import is_fleet, simulated_notice

    if request and (is_fleet(request) or (scheduler and request.plant)):
        from mpn_edge.workflows.fleet_export import export_fleet

        raise Exit(export_fleet(request, options, precision, output or Path(), jobs, scheduler))
    if scheduler:
        raise UsageError("--scheduler spreads PHM plants over a cluster, and goes with --plant")
    check_output(output or Path("model.onnx"), request, checkpoint)
    history = load_aloud(request) if request else None
    from mpn_edge.model import training
    from mpn_edge.model.checkpoint import load_checkpoint
    from mpn_edge.workflows.shipping import ship, summary_text

    if checkpoint:
        trained = load_checkpoint(checkpoint)
        if options.max_false_alarms is not None:
            trained = training.with_false_alarm_budget(trained, options.max_false_alarms)
    else:
        assert history is not None
        say(f"Training on {history.source}: {len(history):,} steps, {len(history.channels)} channels.")
        trained = training.train(history, options)
    shipped = ship(trained, precision)
    path = output or Path(f"{shipped.card.name}.onnx")
    atomic_write(path, shipped.content)
    print(summary_text(shipped, path))
    if shipped.card.simulated:
        print(simulated_notice(shipped.card.name.removeprefix("plant")))


@takes(request=data_request, options=training_options)
def train(
    request: DataRequest | None,
    options: TrainingOptions,
    output: Annotated[Path | None, Option("--output", "-o", help="The checkpoint. Default: NAME.npz.")] = None,
) -> None:
    """Train on a history and write a checkpoint for 'export --checkpoint'."""
    check_output(output or Path("model.npz"), required(request))
    history = load_aloud(required(request))
    from mpn_edge.model import training
    from mpn_edge.model.checkpoint import save_checkpoint

    trained = training.train(history, options)
    path = output or Path(f"{history.name}.npz")
    save_checkpoint(trained, path)
    for note in trained.facts["notes"]:
        say(f"note: {note}")
    print(printable(f"Wrote {path}, trained on {history.source}. Next: mpn-edge export --checkpoint {path}"))
