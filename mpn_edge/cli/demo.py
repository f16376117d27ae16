"""The demo command."""

from mpn_runtime.errors import require_extra


def demo() -> None:
    """Try the whole path offline, on a simulated plant: train, export, stream, warnings."""
    require_extra("train")
    from mpn_edge.workflows.demo import run_demo

    run_demo()
