"""The questions, through a pseudo-terminal."""

import json
import os
import re
import select
import shlex
import signal
import subprocess
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from mpn_runtime.model.model_file import read_model
from support.preloaded import Process
from support.processes import COMMAND, PATIENCE, cli
from support.tables import ALARMS, TREND, TURNS

IDS = Path(__file__).parents[1] / "data/kinds/logs/11_id_column_dropped.csv"


class Terminal:
    """Standard output is a pipe, as it is when a result is kept."""

    def __init__(self, *arguments, cwd=None):
        self._own, theirs = os.openpty()
        # A suite that is started in the background would hand on that Ctrl-C is to be ignored.
        heeding = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
        self.process = Process([COMMAND, *arguments], theirs, subprocess.PIPE, theirs, os.environ.copy(), cwd, heeding)
        os.close(theirs)
        self.shown = ""

    def _read(self):
        assert select.select([self._own], [], [], PATIENCE)[0], self.shown
        try:
            return os.read(self._own, 65536).decode().replace("\r", "")
        except OSError:  # the command has ended
            return ""

    def answer(self, question, reply):
        """Gives what was shown since the last answer."""
        text = ""
        while not (question in text and text.endswith(": ")):
            more = self._read()
            assert more, self.shown + text
            text += more
        self.shown += text
        if reply is not None:
            os.write(self._own, reply if isinstance(reply, bytes) else f"{reply}\n".encode())
        return text

    def end(self, status=0):
        while more := self._read():
            self.shown += more
        os.close(self._own)
        printed = self.process.stdout.read().decode()
        assert (self.process.wait(PATIENCE), "Traceback" in self.shown) == (status, False), self.shown
        return printed

    @property
    def flags(self):
        return shlex.split(re.search(r"To read it this way again, add: (.*)", self.shown)[1])


def test_a_doubt_becomes_questions_and_the_flags_repeat_the_answers(tmp_path):
    (log := tmp_path / "log.csv").write_text(TURNS)
    terminal = Terminal("check", "--faults", log, "--json")
    assert re.search(r"\*  1 +Alarm +'Jam'\n +2 +State +'zib', 'wug', 'fep'", terminal.answer("names the fault", ""))
    terminal.answer("names the machine", "")
    terminal.answer("start?", "")
    assert re.search(r"\* +\d +when a later row's State clears it", terminal.answer("end?", ""))
    for mistake in ("9", "0", "zab", "1,2,3"):
        terminal.answer("Number", mistake)
    terminal.answer("must be left", "wug")
    terminal.answer("clear it", "2")
    found = json.loads(terminal.end())
    assert "'zab' is not on the list" in terminal.shown
    assert found["logs"][0]["events"][0] == {
        "fault": "Jam",
        "machine": None,
        "start": "2024-03-13T11:00:00",
        "seconds": 3600,
    }
    assert json.loads(cli("check", "--faults", log, "--json", *terminal.flags).stdout) == found


def test_export_asks_too_and_the_model_remembers(tmp_path):
    log = pd.concat([ALARMS.assign(id=7), ALARMS.assign(id=8, start=ALARMS.start + pd.Timedelta("15min"))])
    log[["id", "start", "end"]].to_csv(tmp_path / "log.csv", index=False)
    terminal = Terminal("export", "--faults", "log.csv", "--batches", 1, cwd=tmp_path)
    terminal.answer("names the fault", "id")
    terminal.answer("start?", "")
    terminal.answer("end?", "")
    terminal.end()
    assert re.search(r"first events +start +length\n7 +2024-01-30T", terminal.shown)
    assert "name=id" in terminal.flags
    assert read_model(tmp_path / "log.onnx").card.labels == ("7", "8")
    cli("check", "--faults", "log.csv", "--like", "log.onnx", cwd=tmp_path)


def test_any_files_can_be_asked_about(tmp_path):
    TREND.assign(trip=TREND.index % 50 == 7).to_csv(tmp_path / "trend.csv", index=False)
    log = ALARMS.assign(Press=ALARMS.index % 2, lost=5, fault="\x1b[2J" + ALARMS.fault).rename(
        columns={"Press": "where"}
    )
    log.to_csv(tmp_path / "log.csv", index=False)
    files = "--sensors", "trend.csv", "--faults", "log.csv"
    terminal = Terminal("check", "--ask", *files, cwd=tmp_path)
    for question, reply in (
        *(("holds the time", ""), ("laid out", ""), ("flags or codes", "trip"), ("left out", "2 3")),
        *(
            ("names the fault", ""),
            ("names the machine", "where"),
            ("start?", ""),
            ("end?", "2"),
            ("its unit", "hours"),
        ),
    ):
        terminal.answer(question, reply)
    printed = terminal.end()
    assert "\x1b" not in terminal.shown + printed
    assert re.search(r"lost +duration", printed)
    assert re.search(r"Overheat +0 +2024-01-30T11:45:00 +5 h", printed)
    assert "pressure  " not in printed
    assert cli("check", *files, *terminal.flags, cwd=tmp_path).stdout == printed


def test_each_of_two_logs_is_asked_about(tmp_path):
    (tmp_path / "a.csv").write_text(TURNS)
    (tmp_path / "b.csv").write_text(TURNS.replace("Jam", "Leak").replace("State", "Phase"))
    files = "--faults", "a.csv", "--faults", "b.csv"
    for ask in ([], ["--ask"]):
        terminal = Terminal("check", *ask, *files, "--json", cwd=tmp_path)
        if ask:
            terminal.answer("Which logs", "")
        for clearing in ("wug", "fep"):
            for question in ("names the fault", "names the machine", "start?", "end?"):
                terminal.answer(question, "")
            terminal.answer("raise", "zib")
            terminal.answer("clear it", clearing)
        found = json.loads(terminal.end())
        assert [log["events"][0]["seconds"] for log in found["logs"]] == [3600, 7200]
    assert json.loads(cli("check", *files, "--json", *terminal.flags, cwd=tmp_path).stdout) == found


def test_states_that_are_numbers_are_not_mixed_up_with_those_of_the_list():
    terminal = Terminal("check", "--ask", "--faults", IDS.with_name("02_wincc_ack_states_mixed.csv"))
    for question in ("names the fault", "names the machine", "start?", "end?"):
        terminal.answer(question, "")
    assert re.search(r"\*  a +1 +20 rows\n +b +3 ", terminal.answer("raise", "a"))
    terminal.answer("clear it", "3, 0")
    terminal.end()
    assert terminal.flags[-4:] == ["--raised", "1", "--cleared", "3,0"]


def test_dates_and_decimal_marks_are_asked_about(tmp_path):
    (table := tmp_path / "trend.csv").write_text('time,x\n01/02/2024,"1,234"\n01/03/2024,"2,500"\n')
    terminal = Terminal("check", "--sensors", table, "--json")
    terminal.answer("Which day", "")  # nothing speaks for either, so there is no guess to take
    terminal.answer("Type one number", "2")
    terminal.answer("What does it mark", "thousands")
    found = json.loads(terminal.end())
    assert (found["start"], found["first_values"]) == ("2024-01-02T00:00:00", {"x": 1234})
    assert terminal.flags == ["--month-first", "--decimal", "point"]


@pytest.mark.parametrize("way", ["Ctrl-D", "Ctrl-C"])
def test_the_questions_can_be_left(way):
    terminal = Terminal("check", "--faults", IDS)
    terminal.answer("names the fault", b"\x04" if way == "Ctrl-D" else None)
    if way == "Ctrl-C":
        terminal.process.send_signal(signal.SIGINT)
    assert terminal.end(1 if way == "Ctrl-D" else 130) == ""
    assert ("--log-column name=id" in terminal.shown) == (way == "Ctrl-D")


def test_without_a_terminal_nothing_asks():
    done = cli("check", "--faults", IDS, status=1, input="1\n\n\n\n")
    assert ("Add the flags" in done.stderr, "Which column" in done.stderr) == (True, False)
    assert "needs a terminal" in cli("check", "--ask", "--faults", IDS, status=2).stderr
