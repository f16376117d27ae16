"""Puts the commands together."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from mpn_edge.cli.choices import with_choices
from mpn_edge.cli.help_pages import GroupedCommand
from mpn_runtime.version import VERSION

# command -> module. Only the one that is called gets loaded.
_COMMANDS = {
    "demo": "demo",
    "fetch": "histories",
    "check": "histories",
    "export": "models",
    "train": "models",
    "pretrain": "priors",
    "inspect": "model_files",
    "evaluate": "scoring",
    "compare": "scoring",
    "replay": "histories",
    "prime": "histories",
    "listen": "listening",
    "run": "gateway",
    "notify-test": "notifying",
    "bench": "model_files",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mpn-edge {VERSION}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Predicts which faults will occur in a plant in the next hours, and when."""


def run_app() -> None:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_top)
    for name in sys.argv[1:2] if sys.argv[1:2] and sys.argv[1] in _COMMANDS else _COMMANDS:
        command = getattr(import_module(f"mpn_edge.cli.{_COMMANDS[name]}"), name.replace("-", "_"))
        # Given as it is, a summary is wrapped; taken from the docstring, it would be cut off.
        app.command(name, cls=GroupedCommand, short_help=command.__doc__)(with_choices(command))
    app(prog_name="mpn-edge")
