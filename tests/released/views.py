"""What a gateway shows of a stored state. `python -m released.views FOLDER` prints a release's views.json."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from released.interface import paths_in
from support.processes import Gateway, free_port, get, view, wait_until

# The folder of each kind of model, and its file.
MODELS = {".": "plant1.onnx", "family": "model.onnx", "unusual": "model.onnx"}
# Of a plant or machine on the page, what does not depend on the time or the processor.
_STEADY = ("name", "status", "watched", "trouble", "lacking", "time", "faults_on", "faults_unknown", "machine_counts")


def views_of(folder, model):
    """The page, /health and /metrics, once the records that follow the state have been taken in."""
    records = [json.loads(line) for line in (folder / "records.jsonl").read_text().splitlines()]
    predicted = (folder / "expected.jsonl").read_text().count('{"type": "prediction"')
    page, metrics = free_port(), free_port()
    with tempfile.TemporaryDirectory() as scratch:
        flags = (
            "--state",
            shutil.copytree(folder / "state", Path(scratch, "state")),
            "--web",
            page,
            "--metrics",
            metrics,
        )
        gateway = Gateway("--model", folder / model, "--stream", "stdin", *flags)
        try:
            gateway.send(records)
            wait_until(lambda: sum(event["type"] == "prediction" for event in gateway.events) == predicted)
            return _page(page) | {"health": json.loads(get(metrics, "/health")[1]), "metrics": _series(metrics)}
        finally:
            gateway.kill()


def _page(port):
    route = f"/{view(port)['plants'][0]['name']}"
    routes = ["", route, *(f"{route}/machines/{each['name']}" for each in view(port, route).get("machines", ())[:1])]
    views = {each: view(port, each) for each in routes}
    shown = [views[route], *views[route].get("machines", ())]
    return {
        "fields": {each: sorted(paths_in(found)) for each, found in views.items()},
        "statuses": [{key: each[key] for key in _STEADY if key in each} for each in shown],
    }


def _series(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    samples = (sample for family in families for sample in family.samples if sample.name.startswith("mpn_edge_"))
    return {
        f"{each.name}{json.dumps(each.labels, sort_keys=True)}": None if "seconds" in each.name else each.value
        for each in samples
    }


if __name__ == "__main__":
    release = Path(sys.argv[1]).resolve()
    print(json.dumps({kind: views_of(release / kind, model) for kind, model in MODELS.items()}))
