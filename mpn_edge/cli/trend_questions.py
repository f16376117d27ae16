"""Asks how a table of sensor readings is to be read."""

from contextlib import suppress
from typing import Any

from mpn_edge.cli.prompts import Option, ask_text, choose, choose_one
from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import DataError
from mpn_edge.data.names import matching
from mpn_edge.data.preview_text import samples_text
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.layouts import pieces_of
from mpn_edge.data.tables.table import Table
from mpn_edge.data.tables.time_columns import find_time_columns
from mpn_edge.display.progress import say
from mpn_runtime.text.wording import counted

_LAYOUTS = {"wide": "a column for each sensor", "long": "a row for each reading, with a column that names its sensor"}


def ask_about_trend(table: Table, request: DataRequest) -> dict[str, Any]:
    """Gives the fields of a request for the answers that differ from the guess."""
    say(f"{table.source} has {counted(len(table), 'row')}. The best guess has a *, and Enter takes it.")
    names, answers = table.names, dict[str, Any]()
    found = find_time_columns(table, request.time_format)
    timed = list(found[0]) if found else []
    with suppress(DataError):
        timed = list(pieces_of(table, request, Findings())[0][0].columns)

    def ask(field: str, question: str, places: list[int], guess: list[int], none: str = "") -> list[int]:
        options: list[Option] = [(names[i], samples_text(table.examples(i))) for i in places]
        is_one = field in ("tag_column", "value_column") and len(places) == 1
        own = [places.index(i) for i in guess if i in places]
        chosen = [places[i] for i in choose(question, options, own, none, is_one)] if places else []
        if chosen != guess:
            texts = tuple(names[i] for i in chosen)
            answers[field] = texts if getattr(DataRequest, field) == () else ",".join(texts)
        return chosen

    def places_of(wanted: Any) -> list[int]:
        return [names.index(name) for name in matching(wanted, names)]

    timed = ask(
        "time_column", "Which column holds the time? Give both if the date has its own.", list(range(len(names))), timed
    )
    if not found and not request.time_format:
        answers["time_format"] = ask_text(
            "How is it written? Type a pattern such as %d.%m.%Y %H:%M, or seconds, or count:"
        )
    rest, was_long = [i for i in range(len(names)) if i not in timed], table.format.get("layout") == "long"
    is_long = len(rest) > 1 and choose_one("How is it laid out?", [(each, "") for each in _LAYOUTS.values()], was_long)
    answers |= {"layout": "long" if is_long else "wide"} if bool(is_long) != was_long else {}
    if is_long:
        tags = ask("tag_column", "Which column names the sensor?", rest, places_of(table.format.get("tag_columns", ())))
        rest = [i for i in rest if i not in tags]
        ask("value_column", "Which column holds the value?", rest, places_of(table.format.get("value_columns", ())))
    else:
        question = "Which columns say that a fault is on, as flags or codes?"
        faults = ask("fault_columns", question, rest, places_of(request.fault_columns), "none")
        rest = [i for i in rest if i not in faults]
        ask("ignore", "Which columns are to be left out?", rest, places_of(request.ignore), "none")
    return answers
