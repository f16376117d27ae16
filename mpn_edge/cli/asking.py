"""Reads a history, and at a terminal asks where the reader would stop."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from mpn_edge.cli.log_questions import ask_about_log
from mpn_edge.cli.prompts import ask_text, can_ask, choose, choose_one
from mpn_edge.cli.trend_questions import ask_about_trend
from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import AmbiguityError
from mpn_edge.data.logs.choosing import LogAmbiguityError
from mpn_edge.data.logs.fault_log import with_states_apart
from mpn_edge.data.logs.log_flags import flags_text
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.table import Table
from mpn_edge.data.user_files import all_tables
from mpn_edge.display.progress import say
from mpn_runtime.errors import MpnError, UsageError

T = TypeVar("T")
Answers = dict[str, Any]  # fields of a request


def read_asking(read: Callable[[DataRequest], T], request: DataRequest, answers: Answers) -> T:
    """`answers` gains what the user says. Nothing is asked twice: an answer that does not help leaves the error."""
    asked = set(answers)
    while True:
        try:
            return read(replace(request, **answers))
        except (AmbiguityError, LogAmbiguityError) as doubt:
            subject = doubt.option if isinstance(doubt, AmbiguityError) else doubt.table.source
            if not can_ask() or subject in asked:
                raise
            asked.add(subject)
            try:
                answers |= _settled(doubt, replace(request, **answers))
            except EOFError:
                raise doubt from None


def _settled(doubt: AmbiguityError | LogAmbiguityError, request: DataRequest) -> Answers:
    say(doubt.problem)
    if isinstance(doubt, LogAmbiguityError):
        return ask_about_log(doubt.table, request)
    if doubt.choices:
        chosen = choose_one(doubt.question, [(each, "") for each in doubt.choices.values()], None)
        return {doubt.option: list(doubt.choices)[chosen]}
    while not (answer := ask_text(doubt.question)) or not doubt.is_valid(answer):
        say("That is not understood. Try again, or press Ctrl-C to stop.")
    return {doubt.option: answer}


def ask_about_files(request: DataRequest, as_read: DataRequest, answers: Answers) -> None:
    """For `check --ask`. `as_read` is the request with what a model remembers."""
    if not (request.sensors or request.faults):
        raise UsageError("--ask asks about your own files: name them with --sensors FILE or --faults FILE")
    if not can_ask():
        raise UsageError("--ask needs a terminal. Without one, give the flags that 'mpn-edge check --help' lists")
    tables = read_asking(lambda each: all_tables(each, Findings()), as_read, answers)
    try:
        # Tables with the same columns are read alike, and flags hold for all of them.
        if trends := list({tuple(each.names): each for each in reversed(tables.trends)}.values())[::-1]:
            chosen = choose_one("Which sensor table is to be asked about?", _listed(trends), 0) if trends[1:] else 0
            answers |= ask_about_trend(trends[chosen], replace(as_read, **answers))
        places = list(range(len(logs := tables.logs)))
        for i in choose("Which logs are to be asked about?", _listed(logs), places) if logs[1:] else places:
            answers |= ask_about_log(with_states_apart(logs[i], as_read), replace(as_read, **answers))
    except EOFError:
        raise MpnError("the questions were not all answered, so nothing was read") from None


def _listed(tables: list[Table]) -> list[tuple[str, str]]:
    return [(table.source, "") for table in tables]


def flags_line(answers: Answers) -> str:
    flags = flags_text(answers)
    return f"To read it this way again, add: {flags}" if flags else "It is read this way without any flags."
