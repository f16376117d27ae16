"""The last release without forests and unusual behaviour. What those cost is measured beside it."""

import subprocess
import sys
from pathlib import Path

RELEASE = "3a3dfdb"


def python_of_release(folder: Path) -> list[object]:
    """Unpacks it from the clone's history. The command is a Python that imports it, with this install's libraries."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=Path(__file__).parents[1], stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"This benchmark needs a clone with the commit {RELEASE}. Try: git fetch --unshallow")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return ["env", f"PYTHONPATH={folder}:{folder / 'export'}:{folder / 'runtime'}", sys.executable, "-P"]
