"""The pretrain command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mpn_edge.cli.loading import check_output
from mpn_edge.cli.option_groups import JobsOption, PriorOption, data_request, required, takes
from mpn_edge.data.request import DataRequest
from mpn_edge.model.options import checked
from mpn_runtime.errors import require_extra
from mpn_runtime.text.wording import printable


@takes(request=data_request)
def pretrain(
    request: DataRequest | None,
    output: Annotated[Path, Option("--output", "-o", help="The prior's file.")] = Path("prior.npz"),
    checkpoint: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A plant's history, in a file from 'train'. Repeatable.")
    ] = None,
    leave_out: Annotated[str | None, Option(metavar="N,M", help="PHM plants not to learn from.")] = None,
    prior: PriorOption = None,
    holdout: Annotated[float, Option(help="The last share of each history, which it does not see.")] = 0.2,
    batches: Annotated[int, Option(help="Training batches.")] = 8000,
    seed: Annotated[int, Option(help="The same seed gives the same prior.")] = 0,
    jobs: JobsOption = None,
) -> None:
    """Learn a prior for 'export --prior' from many plants. Each --faults file or folder is one plant."""
    request = request if checkpoint else required(request)
    options = checked("holdout", holdout), checked("batches", batches), checked("seed", seed)
    for other_input in (None, *(checkpoint or ())):
        check_output(output, request, other_input)
    require_extra("train")
    from mpn_edge.model.prior import chosen_prior
    from mpn_edge.workflows.pretraining import histories_of, pretrained

    learned, table = pretrained(histories_of(request, checkpoint or (), leave_out), chosen_prior(prior), *options, jobs)
    learned.write(output)
    wrote = f"Wrote {output} ({output.stat().st_size / 1000:.0f} kB). Next: mpn-edge export --prior {output} ..."
    print(*map(printable, [*table, "", wrote]), sep="\n")
