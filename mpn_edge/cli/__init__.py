"""The `mpn-edge` command. Modules here are thin, and import what is heavy inside the command that needs it."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

__all__ = ["main"]

# command -> module. Only the one that is called gets loaded, which keeps a gateway's start short.
_COMMANDS = {
    "demo": "demo",
    "fetch": "histories",
    "check": "histories",
    "export": "models",
    "train": "models",
    "inspect": "model_files",
    "evaluate": "scoring",
    "compare": "scoring",
    "replay": "histories",
    "prime": "histories",
    "run": "gateway",
    "bench": "model_files",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"mpn-edge {version('mpn-edge')}")
        raise typer.Exit


def _top(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show it.")] = False,
) -> None:
    """Predicts which faults will occur in a plant in the next hours, and when."""


def main() -> None:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_top)
    for name in sys.argv[1:2] if sys.argv[1:2] and sys.argv[1] in _COMMANDS else _COMMANDS:
        app.command(name)(getattr(import_module(f"mpn_edge.cli.{_COMMANDS[name]}"), name))
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    from mpn_runtime.errors import MpnError, UsageError
    from mpn_runtime.wording import printable

    try:
        app(prog_name="mpn-edge")
    except MpnError as error:
        print("error: " + "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except MemoryError:
        sys.exit("error: out of memory. Use a longer --step, a shorter period (--start, --end) or fewer channels")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
