import fcntl
import os
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support import plant, pumps, sound_pump
from support.broker import MOSQUITTO, Broker
from support.clock import ManualClock
from support.monitors import watch
from support.preloaded import collect_rarely
from support.processes import Gateway, Starts, cli

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
for variable in (
    "MPN_EDGE_PORT",
    "MPN_EDGE_WEB_PASSWORD",
    "MPN_EDGE_MQTT_USERNAME",
    "MPN_EDGE_MQTT_PASSWORD",
    "NOTIFY_SOCKET",
):
    os.environ.pop(variable, None)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

REAL_DATA = Path(os.environ.get("MPN_EDGE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()


# Started first, so that no worker is left alone with one of them at the end.
LONG_FILES = (
    *("compare", "wear", "retraining", "main_job", "releases", "warning_figures", "export", "recording"),
    *("generated_logs", "fleet", "as_plants_send", "classifier", "predictions", "api", "family_gateway", "delivery"),
    *("opc_ua_mishaps", "prior", "opportunity", "normal", "delivering", "random_mishaps", "protocols", "family_model"),
)
# What `make quick` runs, but for the tests that are marked `slow`, or that try hundreds of examples.
QUICK = (
    *("runtime/stream", "runtime/tags", "runtime/forecast", "runtime/model", "runtime/test_family_monitor.py"),
    *("runtime/gateway/test_sinks.py", "runtime/gateway/test_titles.py", "runtime/gateway/test_mqtt.py"),
    *("workstation/scoring", "workstation/data/tables", "workstation/data/trends", "workstation/data/test_families.py"),
    "workstation/data/logs/test_fault_logs.py",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only the readers, and a record's way through the gateway")


def pytest_ignore_collect(collection_path, config):
    """Importing the other tests would take much of a quick run."""
    is_quick = any(collection_path.is_relative_to(Path(__file__).parent / each) for each in QUICK)
    return True if config.option.quick and collection_path.name.startswith("test_") and not is_quick else None


def pytest_collection_modifyitems(items, config):
    if config.option.quick:
        items[:] = [item for item in items if not any(map(item.get_closest_marker, ("slow", "hypothesis")))]
    items.sort(key=lambda item: [*LONG_FILES, name := item.path.stem.removeprefix("test_")].index(name))
    collect_rarely()
    for item in items:
        if item.path.parent.name == "released":
            item.add_marker("afresh")
        if "realdata" in item.keywords and not REAL_DATA.is_dir():
            item.add_marker(pytest.mark.skip(reason=f"no public data in {REAL_DATA}; set MPN_EDGE_TEST_DATA"))


@pytest.fixture(scope="session")
def real_data():
    return REAL_DATA


@pytest.fixture(scope="session", autouse=True)
def empty_cache(tmp_path_factory):
    os.environ["MPN_EDGE_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """made_once(name, make) gives a folder that make(folder) has filled, once for all test workers."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def made(name, make):
        folder = base / f"made-{name}"
        folder.mkdir(exist_ok=True)
        with (folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / "done").exists():
                make(folder)
                (folder / "done").touch()
        return folder

    return made


@pytest.fixture(scope="session")
def plant_files(made_once):
    return made_once("plant", plant.write_files)


@pytest.fixture(scope="session")
def plant_arguments(plant_files):
    return ["--sensors", plant_files / "trend.csv", "--faults", plant_files / "alarms.csv", "--context", "setpoint"]


@pytest.fixture(scope="session")
def model(made_once, plant_arguments):
    def export(folder):
        (folder / "summary.txt").write_text(cli("export", *plant_arguments, "--batches", 150, cwd=folder).stdout)

    return made_once("model", export) / "trend.onnx"


@pytest.fixture(scope="session")
def hasty_model(made_once, plant_arguments):
    """For tests that train it again, and hold the two equal. Its command starts as a user's does."""
    flags = [*plant_arguments, "--batches", 5]
    return made_once("hasty", lambda folder: cli("export", *flags, cwd=folder, afresh=True)) / "trend.onnx"


@pytest.fixture(scope="session")
def model_of_plant_54(made_once, real_data):
    flags = ["--plant", 54, "--data", real_data / "phm15", "--batches", 10]
    return made_once("54", lambda folder: cli("export", *flags, cwd=folder)) / "plant54.onnx"


@pytest.fixture(scope="session")
def history(plant_files):
    return plant.read(plant_files)


@pytest.fixture(scope="session")
def records(history):
    """The last 900 steps, as dictionaries."""
    from mpn_edge.data.records import records_of

    return list(records_of(history, len(history) - 900))


@pytest.fixture(scope="session")
def family_arguments(made_once):
    folder = made_once("pumps", pumps.write_files)
    return ["--sensors", folder / "pumps.csv", "--faults", folder / "trips.csv", *pumps.FLAGS]


@pytest.fixture(scope="session")
def family_model(made_once, family_arguments):
    def export(folder):
        done = cli("export", *family_arguments, "--test-machines", "8-12", "--batches", 10, cwd=folder)
        (folder / "summary.txt").write_text(done.stdout)

    return made_once("family", export) / "pumps.onnx"


@pytest.fixture(scope="session")
def family(family_arguments):
    import mpn_edge

    with warnings.catch_warnings(action="ignore"):
        return mpn_edge.read_history(*family_arguments[1:4:2], machine_column="pump")


@pytest.fixture(scope="session")
def family_records(family):
    from mpn_edge.api.reading import steps_of
    from mpn_edge.data.records import records_of

    return list(records_of(steps_of(family)))


@pytest.fixture(scope="session")
def normal_model(made_once):
    """Of the first 30 of the sound pump's 40 days."""

    def export(folder):
        sound_pump.write_first_days(folder)
        (folder / "summary.txt").write_text(cli("export", "--sensors", "pump.csv", cwd=folder).stdout)

    return made_once("normal", export) / "pump.onnx"


@pytest.fixture(scope="session")
def later_days():
    return sound_pump.trend(40)[30 * sound_pump.DAY :].reset_index(drop=True)


@pytest.fixture(autouse=True)
def gateways_start_as_marked(request):
    Starts.are_afresh = "afresh" in request.keywords


@pytest.fixture
def start_gateway():
    started = []

    def start(*arguments, **options):
        started.append(Gateway(*arguments, **options))
        return started[-1]

    yield start
    for gateway in started:
        gateway.kill()


@pytest.fixture
def broker(tmp_path):
    if not MOSQUITTO:
        pytest.skip("mosquitto is not installed (Debian: apt install mosquitto)")
    broker = Broker(tmp_path)
    yield broker
    broker.close()


@pytest.fixture(scope="session")
def unbroken(model, records):
    """The events of a run that nothing disturbs."""
    return watch(model, records)


@pytest.fixture
def clocks():
    return ManualClock()
