"""Downloads PHM plants into the cache."""

import hashlib
import os
import urllib.error
import urllib.request
from http.client import HTTPException
from importlib.resources import files
from pathlib import Path

from mpn_edge.display.progress import counter, say
from mpn_edge.storage.atomic import atomic_write, make_folder
from mpn_runtime.errors import MpnError, reason_of

_COMMIT = "2b2c6ec18b66733185852f35729e71da1e3963db"
_SOURCE = f"https://raw.githubusercontent.com/robot007/PHM15/{_COMMIT}"
_MAX_BYTES = 500 * 2**20


def cache_folder() -> Path:
    base = os.environ.get("MPN_EDGE_CACHE")
    return (
        Path(base) if base else Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mpn-edge"
    ) / "phm15"


def checksums() -> dict[str, str]:
    lines = files("mpn_edge.data.datasets").joinpath("phm_checksums.tsv").read_text().splitlines()
    return dict(line.split("\t") for line in lines if not line.startswith("#"))


def published_plants() -> list[int]:
    return sorted({int(name[4:-5]) for name in checksums()})


def git_blob_sha1(content: bytes) -> str:
    return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest()


def fetch_plant(number: int, folder: Path, parts: str = "cba") -> list[Path]:
    """The small fault log comes first: it is enough to train on if the rest fails."""
    known, source = checksums(), os.environ.get("MPN_EDGE_PHM_URL", _SOURCE).rstrip("/")
    if number not in published_plants():
        raise MpnError(f"there is no PHM plant {number}: they are numbered 1 to {published_plants()[-1]}")
    paths = [folder / f"site{number}{part}.csv" for part in parts]
    for path in paths:
        if path.is_file() and git_blob_sha1(path.read_bytes()) == known[path.name]:
            say(f"{path.name} is already here")
            continue
        content = _download(f"{source}/{path.name}", path.name)
        if git_blob_sha1(content) != known[path.name]:
            raise MpnError(
                f"{path.name} arrived with the wrong checksum and was not kept. Try again, or check the proxy"
            )
        make_folder(folder)
        atomic_write(path, content)
    return paths


def _download(url: str, name: str) -> bytes:
    content = bytearray()
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            size = int(response.headers.get("Content-Length", 0)) or None
            with counter(name, total=size, unit="B", unit_scale=True, delay=0) as progress:
                while len(content) <= _MAX_BYTES and (chunk := response.read(2**16)):
                    content += chunk
                    progress.update(len(chunk))
    except urllib.error.HTTPError as error:
        raise MpnError(f"the server answered {error.code} for {url}. Try again later") from error
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "reason", error)
        raise MpnError(
            f"cannot download {url}: {reason_of(cause) if isinstance(cause, Exception) else cause}. This machine seems "
            "to be offline. Fetch on another machine, copy the files here, and pass their folder with --data"
        ) from error
    return bytes(content)
