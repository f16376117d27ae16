"""The demo command."""

from typing import Annotated

from typer import Argument, Option

from mpn_runtime.errors import UsageError, require_extra


def demo(
    web: Annotated[bool, Option("--web", help="Play the plant into the gateway's page, until Ctrl-C.")] = False,
    address: Annotated[
        str | None, Argument(metavar="[[HOST:]PORT]", help="With --web: where to serve it. Default: a free port.")
    ] = None,
) -> None:
    """Try the whole path offline, on a simulated plant: train, export, stream, warnings."""
    if address and not web:
        raise UsageError("an address goes with --web")
    require_extra("train")
    from mpn_edge.workflows.demo import page_address, run_demo

    run_demo(page_address(address) if web else None)
