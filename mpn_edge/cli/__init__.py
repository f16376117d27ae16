"""The `mpn-edge` command. Modules here are thin, and import what is heavy inside the command that needs it."""

import os
import sys

from mpn_edge.cli.importing import importing
from mpn_runtime.errors import MpnError, UsageError
from mpn_runtime.text.wording import printable

__all__ = ["main"]


def _dispatch() -> None:
    if sys.argv[1:2] == ["run"]:
        with importing():
            from mpn_edge.cli.gateway import run
        run()
    elif sys.argv[1:2] == ["listen"]:
        from mpn_edge.cli.listening import listen

        listen()
    elif sys.argv[1:2] == ["notify-test"]:
        from mpn_edge.cli.notifying import notify_test

        notify_test()
    else:
        from mpn_edge.cli.app import run_app

        run_app()


def main() -> None:
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        _dispatch()
    except MpnError as error:
        print("error: " + "\n".join(map(printable, (error.with_flags or str(error)).split("\n"))), file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except MemoryError:
        sys.exit("error: out of memory. Use a longer --step, a shorter period (--start, --end) or fewer channels")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    except KeyboardInterrupt:
        sys.exit(130)
