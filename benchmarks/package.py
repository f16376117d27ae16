"""Installs the Debian package into clean Debian 13 systems, and holds its events against those of this installation.

Needs root, debootstrap, mosquitto and, for ARM, qemu-user-static. It installs nothing on this machine.
"""

import argparse
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.debian_roots import ARCHITECTURES, PROJECT, Root, require_tools
from benchmarks.results import FOLDER, write_results
from mpn_edge.display.progress import say
from mpn_edge.display.text_table import text_table
from mpn_runtime.version import VERSION

_LARGEST_DIFFERENCE = 0.0011  # a score is printed with three decimals
_USERS_FILES = ("etc/mpn-edge/gateway.toml", "etc/mpn-edge/secrets.env")
_IRREPLACEABLE = ("etc/mpn-edge/models/plant.onnx", "var/lib/mpn-edge/plant.sqlite")
_TESTS = ("sources", "notifying", "test_listen.py", "test_mqtt.py", "test_health.py")


def first_use(root: Root, model: Path) -> dict[str, bool]:
    """As the service's user, with the configuration that the package brings."""
    root.run("cp", model, "/etc/mpn-edge/models/plant.onnx")
    (start,) = [
        each for each in root.run("cat", "/usr/lib/systemd/system/mpn-edge.service").split("\n") if "Start=" in each
    ]
    as_service = root.command("setpriv", "--reuid=mpn-edge", "--regid=mpn-edge", "--init-groups", *start[10:].split())
    with subprocess.Popen([*as_service, "--web", "127.0.0.1:18080"], stdout=subprocess.PIPE, cwd="/") as gateway:
        assert gateway.stdout
        has_started = any(b"web_ready" in line for line in gateway.stdout)
        gateway.terminate()
    return {
        "shows its version": root.run("mpn-edge", "--version") == f"mpn-edge {VERSION}\n",
        "shows its help": "notify-test" in root.run("mpn-edge", "--help"),
        "measures a model": "line in, line out" in root.run("mpn-edge", "bench", "--model", model, "--steps", 10),
        "starts as its own user": has_started and gateway.returncode == 0,
    }


def later_life(root: Root, newer: Path) -> dict[str, bool]:
    def kept(names: tuple[str, ...]) -> bool:
        return all((root.path / name).is_file() and (root.path / name).read_bytes() == before[name] for name in names)

    for name in _USERS_FILES:
        with (root.path / name).open("a") as file:
            file.write("# the user's own\n")
    before = {name: (root.path / name).read_bytes() for name in _USERS_FILES + _IRREPLACEABLE}
    root.install(newer)
    is_newer = root.run("dpkg-query", "--show", "mpn-edge").split()[1] != VERSION
    found = {"an upgrade keeps configuration, models and state": is_newer and kept(tuple(before))}
    root.run("apt-get", "remove", "--yes", "mpn-edge")
    found["removing keeps them"] = kept(tuple(before))
    found["removing leaves no code"] = not any(root.path.glob("usr/*/mpn-edge")) and not any(
        root.path.glob("usr/lib/python3/dist-packages/mpn_*")
    )
    root.run("apt-get", "purge", "--yes", "mpn-edge")
    are_gone = not any((root.path / name).exists() for name in _USERS_FILES)
    return found | {"purging takes the passwords, and keeps models and state": are_gone and kept(_IRREPLACEABLE)}


def passes_the_tests(command: Path) -> bool:
    """Every source and the messages, on Debian's libraries. The servers that they talk to run outside."""
    tests = [PROJECT / "tests/runtime/gateway" / name for name in _TESTS]
    environment = os.environ | {"MPN_EDGE_TEST_GATEWAY": str(command), "TMPDIR": "/tmp"}
    return not subprocess.run([sys.executable, "-m", "pytest", "-q", "-n", "3", *tests], env=environment).returncode


def passes_lintian(root: Root, package: Path) -> bool:
    root.install("lintian")
    return not subprocess.run(root.command("lintian", "--allow-root", "--fail-on=error", package)).returncode


def from_wheels(root: Root) -> Path:
    """The command as pip installs it, for the platform that has wheels and is not this one."""
    pip, target = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"], root.path / "opt/wheels"
    platforms = [f"--platform=manylinux_2_{minor}_aarch64" for minor in (17, 27, 28)]
    flags = ["--only-binary=:all:", "--python-version=3.13", "-c", PROJECT / "constraints.txt", "--no-compile"]
    subprocess.run([*pip, "install", *platforms, *flags, "--target", target, f"{PROJECT}[mqtt]"], check=True)
    return root.script("wheels", "PYTHONPATH=/opt/wheels", "python3", "-S", "-P", "-m", "mpn_edge")


def is_same(row: dict[str, Any]) -> bool:
    differs = row["events_that_differ"] or row["predictions_that_differ"] or row["standard_error"]
    return bool(
        row["events"] and not differs and max(row["probability_off_by"], row["score_off_by"]) <= _LARGEST_DIFFERENCE
    )


def report(name: str, rows: list[dict[str, Any]], checks: dict[str, bool]) -> bool:
    table = [
        [
            *(
                row["kind"],
                row["way"],
                *(f"{row[f'{key}_that_differ']} of {row[key]}" for key in ("events", "predictions")),
            ),
            *(
                f"{row['probability_off_by']:.4f}",
                f"{row['score_off_by']:.4f}",
                "" if is_same(row) else f"FAILED {row['standard_error'][:80]!r}",
            ),
        ]
        for row in rows
    ]
    headings = [name, "by", "events that differ", "predictions that differ", "probability off by", "score off by", ""]
    print("", *text_table(headings, table), sep="\n")
    print(*(f"{'ok' if holds else 'FAILED'}: {what}" for what, holds in checks.items()), sep="\n", flush=True)
    return all(checks.values()) and all(map(is_same, rows))


def main() -> None:
    sys.path.insert(0, str(PROJECT / "tests"))  # the simulated plants, and the broker
    from benchmarks.same_events import cases, comparisons

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=FOLDER / "debian", help="for the systems")
    parser.add_argument("--architecture", action="append", choices=ARCHITECTURES, help="default: all")
    flags = parser.parse_args()
    require_tools(architectures := flags.architecture or list(ARCHITECTURES))
    results, verdicts = {}, []
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        (scratch := Path(name)).chmod(0o755)
        build = runpy.run_path(str(PROJECT / "runtime/deploy/deb/build.py"))["build"]
        build(package := scratch / "mpn-edge.deb")
        build(newer := scratch / "newer.deb", f"{VERSION}+1")
        all_cases = cases(scratch)
        for architecture in architectures:
            say(f"Installing on {architecture}")
            root = Root(flags.folder.resolve(), architecture)
            root.run("apt-get", "update")
            root.install(package)
            command, checks = root.script("mpn-edge", "mpn-edge"), first_use(root, next(iter(all_cases.values())).model)
            say(f"Comparing events on {architecture}")
            rows = comparisons(all_cases, command)
            if architecture == "arm64":
                first = {f"{kind}, from wheels": case for kind, case in list(all_cases.items())[:1]}
                rows += comparisons(first, from_wheels(root))
            if architecture == "amd64":
                checks["passes the tests of sources and messages"] = passes_the_tests(command)
            checks |= later_life(root, newer)
            if architecture == "amd64":
                checks["lintian finds no errors"] = passes_lintian(root, package)
            verdicts.append(report(architecture, rows, checks))
            results[architecture] = {"comparisons": rows, "checks": checks}
    write_results("package", results)
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
