import json
from typing import NamedTuple

import pytest

from support.inboxes import MailServer, Webhook
from support.monitors import watch
from support.processes import of_type


@pytest.fixture
def new_hook():
    made = []
    yield lambda: made.append(Webhook()) or made[-1]
    for each in made:
        each.stop()


@pytest.fixture
def hook(new_hook):
    return new_hook()


@pytest.fixture
def mail():
    server = MailServer()
    yield server
    server.stop()


class Story(NamedTuple):
    before: list  # up to the warning, which is the only one open
    after: list  # up to its end, with no other raised
    warning: dict


@pytest.fixture(scope="session")
def story(model, records, unbroken):
    """From a start, of a warning of Overheat that the temperature leads."""
    times = [record["time"] for record in records]
    for candidate in of_type(unbroken, "warning"):
        first = max(times.index(candidate["time"]) - 32, 0)
        warnings = of_type(watch(model, records[first : first + 45]), "warning")[:2]
        if [(each["fault"], each["state"]) for each in warnings] == [("Overheat", "raised"), ("Overheat", "confirmed")]:
            raised, ended = (times.index(each["time"]) + 1 for each in warnings)
            if warnings[0]["drivers"][:1] == ["temperature"]:
                return Story(records[first:raised], records[raised:ended], warnings[0])
    raise AssertionError("no such warning")


def _table(heading, keys):
    return f"{heading}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


@pytest.fixture
def configured(tmp_path, model):
    """The flags for a configuration with these targets, which do not wait for a burst unless they say so."""

    def write(*targets, plants=({},), top=None, tail=""):
        usual = {"name": "hall", "model": str(model), "stream": "stdin"}
        text = _table("", {"state": "state"} | (top or {}))
        text += "".join(_table("[[notify]]", {"gather": "0s"} | each) for each in targets)
        text += "".join(_table("[[plants]]", usual | each) for each in plants)
        (tmp_path / "gateway.toml").write_text(text + tail)
        return "--config", tmp_path / "gateway.toml"

    return write
