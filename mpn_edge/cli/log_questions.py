"""Asks how a fault log is to be read. Each answer narrows the guess for the next question."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from mpn_edge.cli.prompts import Option, choose, choose_one
from mpn_edge.data.limits import DataError
from mpn_edge.data.logs.candidates import MOST_STATE_WORDS, Candidates
from mpn_edge.data.logs.choosing import ranked, sample_of
from mpn_edge.data.logs.columns import Columns, Places
from mpn_edge.data.logs.layout import BLANK, NO_COLUMN, LogLayout
from mpn_edge.data.logs.log_flags import for_this_log, of_other_logs, requests_for, undescribed
from mpn_edge.data.logs.times import could_be_duration, duration_columns, holds_clocks, on_start_date
from mpn_edge.data.preview_text import samples_text
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.table import Table
from mpn_edge.display.progress import say
from mpn_runtime.errors import MpnError
from mpn_runtime.text.wording import counted

_MOST_STATES_LISTED = 200


def ask_about_log(table: Table, request: DataRequest) -> dict[str, Any]:
    """Gives the fields of a request that repeat the answers."""
    answers = for_this_log(table, _Interview(table, request).answers())
    return answers | {"log_columns": (*of_other_logs(table, request), *answers["log_columns"])}


class _Interview:
    """The questions about one fault log."""

    def __init__(self, table: Table, request: DataRequest) -> None:
        self._table, self._all = table, Columns(table)
        self._request = undescribed(request)
        self._log = Candidates(sample_of(table), self._request)
        if not self._log.times:
            ranked(table, self._request)  # it says what to do
        self._said: dict[str, Places] = {}
        self._guess = LogLayout("instants", self._log.times[0])
        others = set(of_other_logs(table, request))
        own = replace(request, log_columns=tuple(text for text in request.log_columns if text not in others))
        for each in (own, self._request):  # flags that were given are the better guess, if they fit
            with suppress(MpnError):
                self._guess = ranked(table, requests_for([table], each)[0])[1][0].reading
                break

    def answers(self) -> dict[str, Any]:
        table, timed = self._table, {place for places in self._log.times for place in places}
        say(f"{table.source} has {counted(len(table), 'row')}. The best guess has a *, and Enter takes it.")
        free = [i for i in range(len(table.names)) if i not in timed and table.examples(i)]
        free = [i for i in free if table.names[i] != table.machine_column]
        name = self._ask_columns("name", "Which column names the fault?", free, "none: all rows are the same fault")
        free = [i for i in free if i not in name]
        if not table.machine_column:
            machine = self._ask_columns("machine", "Which column names the machine?", free, "none: it is one machine")
            free = [i for i in free if i not in machine]
        start = self._ask_start()
        reading = self._ask_end(LogLayout("instants", start, name, self._said.get("machine", ())), free)
        return self._with_states(reading).options(table.names, says_no_machine=not table.machine_column)

    def _option(self, places: Places, text: str = "{}") -> Option:
        heading = " + ".join(self._table.names[place] for place in places)
        return text.format(heading), "; ".join(
            samples_text(self._table.examples(p, 4 - len(places[:2]))) for p in places
        )

    def _ask_columns(self, role: str, question: str, free: list[int], none: str) -> Places:
        guess = [free.index(i) for i in getattr(self._guess, role) if i in free]
        chosen = choose(question, [self._option((i,)) for i in free], guess, none) if free else []
        return self._note(role, tuple(free[i] for i in chosen))

    def _ask_start(self) -> Places:
        times = self._log.times
        guess = times.index(self._guess.start) if self._guess.start in times else 0
        return self._note("start", times[choose_one("When does a fault start?", list(map(self._option, times)), guess)])

    def _ask_end(self, reading: LogLayout, free: list[int]) -> LogLayout:
        table, ways = self._table, dict[LogLayout, Option]()
        clocks = [(i,) for i in free if holds_clocks(table, i)]
        for end in (each for each in (*self._log.times, *clocks) if each != reading.start):
            own = replace(reading, form="intervals", end=on_start_date(table, reading.start, end))
            ways[own] = self._option(end, "at the time in {}")
        for places in [*duration_columns(table, free), *((i,) for i in free if could_be_duration(table, i))]:
            ways[replace(reading, form="intervals", duration=places)] = self._option(places, "after the duration in {}")
        for place in (i for i in free if 1 < len(self._log.columns.at(i).texts) <= MOST_STATE_WORDS):
            ways[replace(reading, form="transitions", state=(place,))] = self._option(
                (place,), "when a later row's {} clears it"
            )
        if reading.name:
            ways[replace(reading, form="status")] = "at the next row, which gives a new status", ""
            ways[replace(reading, form="flags")] = "when its column goes off: each named column is a flag", ""
        ways[reading] = "the log does not say: each fault is an instant", ""
        guessed = [(each.form, each.end, each.duration, each.state) for each in (self._guess, *ways)]
        guess = guessed.index(guessed[0], 1) - 1 if guessed[0] in guessed[1:] else len(ways) - 1
        return list(ways)[choose_one("When does it end?", list(ways.values()), guess)]

    def _with_states(self, reading: LogLayout) -> LogLayout:
        if reading.form not in ("transitions", "status"):
            return reading
        self._request = replace(self._request, log_form=reading.form)
        self._guess = replace(self._guess, raised=(), cleared=())
        self._note("state", reading.state)
        column = self._all.at((reading.state or reading.name)[-1])
        counts = dict(sorted(zip(column.texts, column.counts.tolist(), strict=True), key=lambda pair: -pair[1]))

        def ask(question: str, words: list[str], guess: tuple[str, ...], none: str = "") -> tuple[str, ...]:
            options = [(word or BLANK, counted(counts[word], "row")) for word in words]
            return tuple(
                words[i] for i in choose(question, options, [words.index(w) for w in guess if w in words], none)
            )

        words = list(counts)[:_MOST_STATES_LISTED]
        if reading.form == "status":
            return replace(reading, cleared=ask("Which statuses are no fault?", words, self._guess.cleared, "none"))
        raised = ask("Which states raise a fault?", words, self._guess.raised)
        while len(raised) == len(words):
            say("One state must be left to clear a fault.")
            raised = ask("Which states raise a fault?", words, self._guess.raised)
        self._request = replace(self._request, raised=tuple(word or BLANK for word in raised))
        self._note("state", reading.state)
        rest = [word for word in words if word not in raised]
        cleared = ask("Which states clear it? An acknowledgement does not.", rest, self._guess.cleared)
        return replace(reading, raised=raised, cleared=cleared)

    def _note(self, role: str, places: Places) -> Places:
        self._said[role], names = places, self._table.names
        said = (f"{role}={','.join(names[i] for i in own) or NO_COLUMN}" for role, own in self._said.items())
        is_as_guessed = places == getattr(self._guess, role) and role != "state"
        with suppress(DataError):
            if not is_as_guessed:
                self._guess = ranked(self._table, replace(self._request, log_columns=tuple(said)))[1][0].reading
        return places
