import importlib.metadata
import json
import re

import pytest

from mpn_edge.cli.app import _COMMANDS
from support.processes import cli


@pytest.mark.parametrize("command", _COMMANDS)
def test_help_is_grouped_and_ends_with_an_example_of_its_own_flags(command):
    text = cli(command, "--help").stdout
    body, example = text.split("\nExample:\n")
    assert example.split()[:2] == ["mpn-edge", command]
    assert set(re.findall(r"--[\w-]+", example)) <= set(re.findall(r"--[\w-]+", body))
    for section in re.split(r"\n(?=\S)", body):
        assert len(re.findall(r"^  -", section, re.MULTILINE)) <= 12, section


def test_export_begins_with_what_everyone_needs():
    first = cli("export", "--help").stdout.split("Main options:")[1].split("\n\n")[0]
    flags = re.findall(r"--[\w-]+", " ".join(re.findall(r"^  (-.*?)  ", first, re.MULTILINE)))
    assert flags == ["--sensors", "--faults", "--fault-columns", "--plant", "--output", "--help"]


@pytest.mark.parametrize("columns", ["50", "80"])
def test_no_summary_is_cut_off(columns):
    commands = cli("--help", env={"COLUMNS": columns}).stdout.split("Commands:")[1]
    summaries = re.split(r"\n  [\w-]+ +", commands.rstrip())[1:]
    assert len(summaries) == len(_COMMANDS)
    assert all(re.search(r"[^.]\.$", summary) for summary in summaries)


def test_the_command_the_wheel_and_a_model_show_one_version(model):
    installed = importlib.metadata.version("mpn-edge")
    assert cli("--version").stdout == f"mpn-edge {installed}\n"
    assert f"exported by mpn-edge {installed}\n" in cli("inspect", model).stdout
    assert json.loads(cli("inspect", model, "--json").stdout)["exported_by"] == installed
