"""Lists what programs can rely on. `python -m released.interface FOLDER` prints a release's interface.json."""

import dataclasses
import importlib
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

from support.processes import Gateway, cli, free_port, get

PACKAGES = ("mpn_edge", "mpn_edge.cli", "mpn_export", "mpn_runtime")
# The rest of a monitor serves the gateway, as its docstring says.
MONITOR = ("load", "push", "tick", "flush", "reset")


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, p.default is not p.empty] for p in found]


def own_members(kind):
    """Those from the project's own classes, inherited or not."""
    return [member for base in kind.__mro__ if base.__module__.startswith("mpn_") for member in vars(base)]


def python_names():
    """Each public name, with the parameters of what can be called."""
    names = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing, full_name = getattr(package, name), f"{package.__name__}.{name}"
            is_data = inspect.isclass(thing) and dataclasses.is_dataclass(thing)
            names[full_name] = parameters(thing) if is_data or inspect.isfunction(thing) else None
            members = MONITOR if name == "Monitor" else own_members(thing) if inspect.isclass(thing) else ()
            for member in (member for member in members if not member.startswith("_")):
                value = getattr(thing, member)
                names[f"{full_name}.{member}"] = parameters(value) if inspect.isroutine(value) else None
    return names


def paths_in(value, path=""):
    if isinstance(value, dict):
        return {path} | {found for key, item in value.items() for found in paths_in(item, f"{path}/{key}")}
    return {path}.union(*(paths_in(item, f"{path}/*") for item in value)) if isinstance(value, list) else {path}


def json_fields(folder, *evaluate_flags):
    model = str(folder / "plant1.onnx")
    commands = {
        "check": ["--plant", "1"],
        "inspect": [model],
        "evaluate": ["--model", model, "--plant", "1", *evaluate_flags],
        "bench": ["--model", model, "--steps", "10"],
    }
    fields = {}
    for name, arguments in commands.items():
        printed = cli(name, *arguments, "--json", cwd=folder).stdout
        fields[name] = sorted(paths_in(json.loads(printed)))
    return fields


def page_fields(folder):
    """Of each route of the page's JSON, from the stored state and while a warning is open."""
    records = [json.loads(line) for line in (folder / "records.jsonl").read_text().splitlines()]
    stored = [json.loads(line) for line in (folder / "expected.jsonl").read_text().splitlines()]
    raised = next(event["time"] for event in stored if event["type"] == "warning" and event["state"] == "raised")
    records, port = [record for record in records if record["time"] <= raised], free_port()
    with tempfile.TemporaryDirectory() as scratch:
        state = shutil.copytree(folder / "state", Path(scratch, "state"))
        gateway = Gateway("--model", folder / "plant1.onnx", "--stream", "stdin", "--state", state, "--web", port)
        try:
            gateway.send(records)
            gateway.wait_for_step(records[-1])
            routes = ("/api/v1/plants", "/api/v1/plants/plant1")
            return {route: sorted(paths_in(json.loads(get(port, route)[1]))) for route in routes}
        finally:
            gateway.kill()


if __name__ == "__main__":
    release = Path(sys.argv[1]).resolve()
    print(json.dumps({"python": python_names(), "json": json_fields(release), "page": page_fields(release)}))
