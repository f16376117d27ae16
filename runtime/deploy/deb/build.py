"""Builds the Debian package. One file serves every processor: its own code is Python, and the rest is Debian's.

Needs pip and dpkg-deb, and no root. DEBFULLNAME and DEBEMAIL name its maintainer.
"""

import email
import gzip
import hashlib
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from email.utils import formatdate
from pathlib import Path

HERE = Path(__file__).resolve().parent
DEPLOY, PROJECT = HERE.parent, HERE.parents[2]
# Debian 13 has no asyncua and no bacpypes3, and its apprise and pymodbus are too old. constraints.txt has the versions.
CARRIED = ("apprise", "asyncua", "bacpypes3", "pymodbus")
# Only servers need these, and a small board would take minutes to compile them.
_LEFT_OUT = ("asyncua/server/standard_address_space/standard_address_space_services", "pymodbus/server/simulator/web/")
# An annotation there needs cryptography 45, and Debian has 43. The gateway uses nothing of that file.
_TRUSTSTORE, _IN_THE_TRUSTSTORE = "asyncua/crypto/truststore.py", {": x509.verification.Policy,": ","}
# A user that stays can be given the files that hold keys, and can run `prime` on the state.
_IN_THE_UNIT = {"/opt/mpn-edge/bin/mpn-edge": "/usr/bin/mpn-edge", "DynamicUser=yes": "User=mpn-edge\nRemoveIPC=yes"}
_SCRIPTS = ("postinst", "prerm", "postrm")
_DOC = "usr/share/doc/mpn-edge"

Files = dict[str, bytes]


def _fetched(folder: Path, *arguments: object) -> list[Path]:
    folder.mkdir()
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *map(str, arguments), "--no-deps"]
    subprocess.run(pip, check=True, cwd=folder)
    return sorted(folder.glob("*.whl"))


def _unpacked(path: Path) -> Files:
    with zipfile.ZipFile(path) as wheel:
        names = (name for name in wheel.namelist() if not (name.endswith("/") or name.startswith(_LEFT_OUT)))
        return {name: wheel.read(name) for name in names}


def _copyright(carried: list[Files]) -> bytes:
    parts = ["mpn-edge\nCopyright: its authors.\n\nThese libraries are carried in /usr/share/mpn-edge:"]
    parts.append(f"Parts that only servers need are left out, and so is one annotation in {_TRUSTSTORE}.")
    for wheel in carried:
        about = email.message_from_bytes(next(wheel[name] for name in wheel if name.endswith(".dist-info/METADATA")))
        licence = about["License-Expression"] or about["License"]
        parts.append(f"{about['Name']} {about['Version']}, by {about['Author'] or about['Author-email']}: {licence}")
        if "Lesser General Public" in licence or "LGPL" in licence:
            parts.append("Its text is in /usr/share/common-licenses/LGPL-3.")
        else:
            parts += [wheel[name].decode() for name in wheel if name.endswith("/LICENSE")]
    return "\n\n".join(parts).encode() + b"\n"


def _changed(content: bytes, changes: dict[str, str]) -> bytes:
    for old, new in changes.items():
        if content.count(old.encode()) != 1:
            sys.exit(f"error: a file has changed, and no longer has {old!r} once. Bring {__file__} up to date")
        content = content.replace(old.encode(), new.encode())
    return content


def _contents(scratch: Path, version: str, maintainer: str) -> Files:
    (own,) = map(_unpacked, _fetched(scratch / "own", "wheel", PROJECT))
    download = ("download", "--only-binary=:all:", "--python-version=3.13", "-c", PROJECT / "constraints.txt")
    carried = list(map(_unpacked, _fetched(scratch / "carried", *download, "--platform=any", *CARRIED)))
    (for_arm64,) = _fetched(scratch / "arm64", *download, "--platform=manylinux_2_28_aarch64", "onnxruntime")
    asyncua = next(wheel for wheel in carried if _TRUSTSTORE in wheel)
    asyncua[_TRUSTSTORE] = _changed(asyncua[_TRUSTSTORE], _IN_THE_TRUSTSTORE)
    date = formatdate(int(os.environ.get("SOURCE_DATE_EPOCH", time.time())))
    changelog = f"mpn-edge ({version}) stable; urgency=medium\n\n  * Release {version}.\n\n -- {maintainer}  {date}\n"
    manual = (PROJECT / "README.md", *(PROJECT / "docs").iterdir())
    return {
        **{f"usr/lib/python3/dist-packages/{name}": content for name, content in own.items()},
        **{f"usr/share/mpn-edge/lib/{name}": content for wheel in carried for name, content in wheel.items()},
        **{f"usr/share/mpn-edge/{name}": (HERE / name).read_bytes() for name in ("gateway.toml", "secrets.env")},
        **{f"{_DOC}/{path.relative_to(PROJECT)}": path.read_bytes() for path in manual},
        **{f"{_DOC}/examples/{name}": (DEPLOY / name).read_bytes() for name in ("gateway.toml", "alerts.yml")},
        f"{_DOC}/copyright": _copyright([*carried, _unpacked(for_arm64)]),
        f"{_DOC}/changelog.gz": gzip.compress(changelog.encode(), mtime=0),
        "usr/share/mpn-edge/onnxruntime-arm64.whl": for_arm64.read_bytes(),  # postinst says why
        "usr/bin/mpn-edge": (HERE / "mpn-edge").read_bytes(),
        "usr/lib/systemd/system/mpn-edge.service": _changed((DEPLOY / "mpn-edge.service").read_bytes(), _IN_THE_UNIT),
        "usr/lib/sysusers.d/mpn-edge.conf": (HERE / "sysusers.conf").read_bytes(),
    }


def _control(files: Files, version: str, maintainer: str) -> Files:
    size = sum(len(content) // 1024 + 1 for content in files.values())
    control = (HERE / "control").read_text().format(version=version, maintainer=maintainer, size=size)
    sums = (f"{hashlib.md5(files[name], usedforsecurity=False).hexdigest()}  {name}\n" for name in sorted(files))
    own = {"control": control.encode(), "md5sums": "".join(sums).encode()}
    own |= {name: (HERE / name).read_bytes() for name in _SCRIPTS}
    return {f"DEBIAN/{name}": content for name, content in own.items()}


def build(package: Path, version: str | None = None) -> None:
    version = version or runpy.run_path(str(PROJECT / "runtime/mpn_runtime/version.py"))["VERSION"]
    maintainer = "{} <{}>".format(
        os.environ.get("DEBFULLNAME", "mpn-edge"), os.environ.get("DEBEMAIL", "mpn-edge@example.org")
    )
    with tempfile.TemporaryDirectory() as scratch:
        files, root = _contents(Path(scratch), version, maintainer), Path(scratch, "root")
        (root / "etc/mpn-edge/models").mkdir(parents=True)
        for name, content in (files | _control(files, version, maintainer)).items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content)
        programs = {root / "usr/bin/mpn-edge", *(root / "DEBIAN" / name for name in _SCRIPTS)}
        for path in (root, *root.rglob("*")):
            path.chmod(0o755 if path.is_dir() or path in programs else 0o644)
        subprocess.run(["dpkg-deb", "--root-owner-group", "-Zxz", "--build", root, package], check=True)


if __name__ == "__main__":
    if not shutil.which("dpkg-deb"):
        sys.exit("error: building the package needs dpkg-deb. Build it on Debian or Ubuntu, or install dpkg")
    try:
        build(Path(sys.argv[1]))
    except subprocess.CalledProcessError:
        sys.exit("error: the package was not built; the lines above say why. It needs python3-pip and the internet")
