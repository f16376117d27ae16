"""How `--help` is laid out: flags under headings, the few that everyone needs first, and an example last."""

from typing import Any

from typer.core import TyperCommand

from mpn_edge.data.request import FLAGS, Heading

_MAIN = "model sensors faults fault_columns plant output"
# heading -> the parameters that lead it. The reading options follow under the headings that they name themselves.
# A command's other parameters come first, as its main options.
_LEADING = {
    Heading.RETRAINING: "like recorded checkpoint",
    Heading.FAMILY: "machine_column test_machines",
    Heading.UNUSUAL: "normal unusual",
    Heading.PREDICT: "predict top group where horizon",
    Heading.TRAINING: "prior max_false_warnings max_false_alarms fault_feedback planned_context window holdout seed "
    "batches precision",
    Heading.TIMES: "day_first month_first year_first",
    Heading.PAPER: "preset variant rule tune",
    Heading.PUBLIC: "data opportunity jobs scheduler",
}
# These names mean something of their own in these commands.
_OWN = {"replay": "horizon planned_context", "compare": "seed", "fetch": "data", "pretrain": "checkpoint"}

_FILES = "--sensors trend.csv --faults alarms.xlsx"
_EXAMPLES = {
    "demo": "",
    "fetch": "--plant 1 --log-only",
    "check": _FILES,
    "export": f"{_FILES} --output plant.onnx",
    "train": f"{_FILES} --output plant.npz",
    "pretrain": "--faults north.csv --faults south.csv --output fleet.npz",
    "inspect": "plant.onnx",
    "evaluate": f"--model plant.onnx {_FILES}",
    "compare": "--plant 1 --quick",
    "replay": f"{_FILES} --port pty",
    "prime": f"--model plant.onnx --state state {_FILES}",
    "bench": "--model plant.onnx",
}


def _under(heading: Heading) -> list[str]:
    return _LEADING.get(heading, "").split() + [name for name, flag in FLAGS.items() if flag.heading is heading]


class GroupedCommand(TyperCommand):
    """A command whose help lists its flags under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {each.name: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))}
        own = _OWN.get(str(self.name), "").split()
        sections = {
            heading.value: [records.pop(name) for name in _under(heading) if name in records and name not in own]
            for heading in Heading
        }
        main = [records.pop(name) for name in _MAIN.split() if name in records] + list(records.values())
        for heading, rows in ({"Main options" if any(sections.values()) else "Options": main} | sections).items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\nExample:\n  mpn-edge {self.name} {_EXAMPLES[str(self.name)]}".rstrip() + "\n")
