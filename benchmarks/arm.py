"""Runs the gateway install on aarch64 under qemu, on a model exported here, and compares its decisions with ours.

Needs Debian 12 with qemu-user-static. It downloads into a folder, and installs nothing on this machine.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.processes import COMMAND
from benchmarks.results import FOLDER, write_results
from mpn_runtime.model.model_file import read_model

_ROOT = Path(__file__).parents[1]
_LEAST_AGREEMENT = 0.99
# onnxruntime reads this file, and crashes on the host's.
_CPUINFO = """processor\t: 0
BogoMIPS\t: 108.00
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3

"""


def call(*command: object, **options: Any) -> bytes:
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, **options).stdout


def unpack_python(system: Path) -> None:
    """apt works on lists of its own in the folder, with nothing installed, so it fetches every dependency."""
    apt = system / "apt"
    for part in ("lists/partial", "archives/partial"):
        (apt / part).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    settings = {"Dir::State": apt, "Dir::State::status": apt / "status", "Dir::Cache": apt}
    settings |= {"APT::Architecture": "arm64", "APT::Architectures": "arm64", "Debug::NoLocking": 1}
    apt_get = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    call(*apt_get, "update")
    call(*apt_get, "install", "--download-only", "--no-install-recommends", "python3.11", "libstdc++6")
    for package in sorted(apt.glob("archives/*.deb")):
        call("dpkg-deb", "--extract", package, system)
    (system / "proc").mkdir(exist_ok=True)
    (system / "proc/cpuinfo").write_text(_CPUINFO)


def install_gateway(target: Path) -> None:
    wheel_folder = target.with_name("wheel")
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    call(*pip, "wheel", "--no-deps", "--wheel-dir", wheel_folder, _ROOT)
    platforms = [f"--platform=manylinux_2_{minor}_aarch64" for minor in (17, 27, 28)]
    flags = ["--only-binary=:all:", "--python-version=3.11", "--upgrade", "-c", _ROOT / "constraints.txt"]
    call(*pip, "install", *platforms, *flags, "--target", target, max(wheel_folder.glob("*.whl")))


def compared(ours: bytes, theirs: bytes) -> dict[str, Any]:
    events = [[json.loads(line) for line in output.splitlines()] for output in (ours, theirs)]
    forecasts = [[f for e in each if e["type"] == "prediction" for f in e["faults"].values()] for each in events]
    alarms = [[event["id"] for event in each if event["type"] in ("alarm", "warning")] for each in events]

    def both(key: str) -> Any:
        return np.array([[forecast[key] for forecast in each] for each in forecasts], float)

    return {
        "decisions": len(forecasts[0]),
        "decisions_equal": float((np.diff(both("predicted"), axis=0) == 0).mean()),
        "step_decisions_equal": float((np.diff(both("steps"), axis=0) == 0).mean()),
        "largest_probability_difference": float(abs(np.diff(both("probability"), axis=0)).max()),
        "alarms": len(alarms[0]),
        "alarms_equal": alarms[0] == alarms[1],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=FOLDER / "aarch64", help="for the downloads")
    system = parser.parse_args().folder.resolve()
    if not (system / "proc/cpuinfo").exists():
        unpack_python(system)
    install_gateway(system / "gateway")
    model = system / "plant1.onnx"
    call(COMMAND, "export", "--plant", 1, "--output", model)
    stream = call(COMMAND, "replay", "--plant", 1, "--from", "2012-06-09")
    python = ["qemu-aarch64-static", "-cpu", "cortex-a72", "-L", system, system / "usr/bin/python3.11"]
    on_arm = {"env": {"PYTHONHOME": str(system / "usr"), "PYTHONPATH": str(system / "gateway"), "PATH": "/usr/bin"}}
    architecture = call(*python, "-c", "import platform; print(platform.machine())", **on_arm).decode().strip()
    run = ["run", "--model", model, "--stream", "stdin"]
    found = compared(
        call(COMMAND, *run, input=stream), call(*python, "-P", "-m", "mpn_edge", *run, input=stream, **on_arm)
    )
    found |= {"architecture": architecture, "precision": read_model(model).card.precision}
    print(json.dumps(found, indent=2))
    write_results("arm", found)
    sys.exit(0 if found["architecture"] == "aarch64" and found["decisions_equal"] >= _LEAST_AGREEMENT else 1)


if __name__ == "__main__":
    main()
