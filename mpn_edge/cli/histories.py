"""Commands on histories: fetch, check, replay and prime."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mpn_edge.cli.loading import read_quietly, steps_aloud
from mpn_edge.cli.option_groups import (
    CheckpointOption,
    JsonOption,
    LikeOption,
    ModelOption,
    data_request,
    required,
    takes,
    with_checkpoint,
)
from mpn_edge.data.request import DataRequest
from mpn_edge.display.progress import bar, say
from mpn_runtime.errors import require_extra
from mpn_runtime.gateway.settings.source_settings import DEFAULT_BAUD
from mpn_runtime.text.wording import counted


def fetch(
    plant: Annotated[str, Option(metavar="N", help="A plant, a range such as 1-33, or all.")],
    data: Annotated[Path | None, Option(metavar="DIR", help="Download here instead of into the cache.")] = None,
    log_only: Annotated[bool, Option("--log-only", help="Only the fault log, which is small.")] = False,
) -> None:
    """Download a PHM 2015 plant, verified against its checksum."""
    require_extra("train")
    from mpn_edge.data.datasets.fetch import cache_folder, fetch_plant
    from mpn_edge.data.load import plants_to_fetch

    for number in plants_to_fetch(plant):
        print(*fetch_plant(number, data or cache_folder(), "c" if log_only else "cba"), sep="\n")


@takes(request=data_request)
def check(
    request: DataRequest | None,
    like: LikeOption = None,
    checkpoint: CheckpointOption = None,
    ask: Annotated[
        bool, Option("--ask", help="Ask which column is which, and print the flags for the answers.")
    ] = False,
    as_json: JsonOption = False,
    verbose: Annotated[bool, Option("--verbose", "-v", help="Show every file, channel, fault and note.")] = False,
) -> None:
    """Show how the files are read, before any training."""
    request, answers = with_checkpoint(request, checkpoint), dict[str, Any]()
    require_extra("train")
    from mpn_edge.api.reading import steps_of
    from mpn_edge.cli.asking import ask_about_files, flags_line
    from mpn_edge.data.stored_options import like_model
    from mpn_edge.data.summary import summary_text
    from mpn_runtime.model.model_file import read_model

    if ask:
        ask_about_files(request, like_model(request, read_model(like).card) if like else request, answers)
    history = read_quietly(request, like, answers)
    if ask or answers:
        say("")
    print(json.dumps(history.to_dict(), indent=2) if as_json else summary_text(steps_of(history), verbose), flush=True)
    if ask or answers:
        say(f"\n{flags_line(answers)}")


@takes(request=data_request)
def replay(
    request: DataRequest | None,
    like: LikeOption = None,
    first: Annotated[str | None, Option("--from", metavar="TIME", help="Begin at this time.")] = None,
    speed: Annotated[float, Option(min=0, help="Times real time; 0 is as fast as the reader takes it.")] = 0,
    port: Annotated[str | None, Option(help="A serial port, or pty to make one. Default: stdout.")] = None,
    baud: Annotated[int, Option(min=1, help="Of the serial port.")] = DEFAULT_BAUD,
    planned_context: Annotated[bool, Option("--planned-context", help="Send setpoints ahead as plans.")] = False,
    horizon: Annotated[int | None, Option(min=1, help="How many steps ahead plans are sent.")] = None,
) -> None:
    """Play a history as a device would."""
    history = steps_aloud(required(request), like)
    from mpn_edge.workflows.replaying import first_step, opened_output, play

    step = first_step(history, first)
    with opened_output(port, baud) as write:
        play(history, step, speed, (horizon or history.horizon) if planned_context else 0, write)


@takes(request=data_request)
def prime(
    request: DataRequest | None,
    model: ModelOption,
    state: Annotated[Path, Option(metavar="DIR", help="The gateway's state folder.")],
    name: Annotated[str | None, Option(help="The plant's name on the gateway. Default: the model's.")] = None,
    records: Annotated[
        Path | None, Option(metavar="FILE", help="Stream lines instead of DATA; no extra needed.")
    ] = None,
) -> None:
    """Fill a gateway's state from history, so that it needs no warm-up."""
    from mpn_runtime.gateway.plant import priming
    from mpn_runtime.stream.lines import lines_of

    router = priming.router_to_prime(model, name)
    if records:
        path = priming.prime(router, lines_of(records), state)
    else:
        as_read = steps_aloud(required(request), like=model)
        from mpn_edge.data.findings import Findings
        from mpn_edge.data.records import records_of
        from mpn_edge.model.inputs.alignment import aligned

        history = aligned(replace(as_read, findings=Findings()), router.whole.card)
        for note in history.findings.notes:
            say(f"note: {note}")
        path = priming.prime(router, bar(records_of(history), "priming", unit=" steps", total=len(history)), state)
    for code, count in router.whole.errors.totals.items():
        say(f"note: {counted(count, 'problem')} of the kind {code}; 'mpn-edge run' would say more")
    if router.whole.card.machine_columns:
        print(f"Primed {path} with {counted(len(router.machines), 'machine')}.")
    else:
        print(f"Primed {path} up to {router.whole.now}.")
