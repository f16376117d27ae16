"""Clean Debian 13 systems in folders, and commands inside them. ARM programs run through qemu."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
# Those of a Raspberry Pi 2 and 4: qemu's name, and the architecture, part and features in /proc/cpuinfo.
_PROCESSORS = {
    "armhf": ("cortex-a7", 7, 0xC07, "half thumb fastmult vfp edsp neon vfpv3 tls vfpv4 idiva idivt vfpd32 lpae"),
    "arm64": ("cortex-a72", 8, 0xD08, "fp asimd evtstrm crc32 cpuid"),
}
ARCHITECTURES = ("amd64", *_PROCESSORS)
# The mounts are the command's own, and end with it.
_ENTER = """set -e
root=$1 project=$2; shift 2
mount --rbind /dev "$root/dev"
mount --rbind /sys "$root/sys"
mount -t proc proc "$root/proc"
[ ! -e "$root/cpuinfo" ] || mount --bind "$root/cpuinfo" "$root/proc/cpuinfo"
for shared in /tmp "$project"; do mkdir -p "$root$shared"; mount --bind "$shared" "$root$shared"; done
exec chroot "$root" env -C "$PWD" "$@"
"""


def require_tools(architectures: list[str]) -> None:
    if os.geteuid() or not shutil.which("debootstrap"):
        sys.exit("error: run this as root, with debootstrap installed")
    for architecture, handler in (("armhf", "qemu-arm"), ("arm64", "qemu-aarch64")):
        if architecture in architectures and not Path("/proc/sys/fs/binfmt_misc", handler).exists():
            sys.exit(f"error: this system cannot start {architecture} programs. Install qemu-user-static")


class Root:
    """A fresh copy of the base system, which is kept in `folder` for the next run. It shares /tmp and the project."""

    def __init__(self, folder: Path, architecture: str) -> None:
        self.architecture, self.path, base = architecture, folder / architecture, folder / f"{architecture}.base"
        if not base.exists():
            shutil.rmtree(self.path, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
            command = ["debootstrap", "--variant=minbase", f"--arch={architecture}", "trixie", self.path]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            self.path.rename(base)
        shutil.rmtree(self.path, ignore_errors=True)
        subprocess.run(["cp", "-a", base, self.path], check=True)
        self._environment = ["PATH=/usr/sbin:/usr/bin", "DEBIAN_FRONTEND=noninteractive", "LC_ALL=C.UTF-8"]
        if architecture in _PROCESSORS:  # onnxruntime reads that file, and crashes on the host's
            name, version, part, features = _PROCESSORS[architecture]
            self._environment.append(f"QEMU_CPU={name}")
            facts = {"processor": 0, "Features": features, "CPU implementer": "0x41", "CPU architecture": version}
            facts |= {"CPU variant": "0x0", "CPU part": hex(part), "CPU revision": 3}
            (self.path / "cpuinfo").write_text("".join(f"{key}\t: {value}\n" for key, value in facts.items()) + "\n")

    def command(self, *words: object) -> list[str]:
        enter = ["unshare", "--mount", "sh", "-c", _ENTER, "sh", self.path, PROJECT]
        return list(map(str, [*enter, *self._environment, *words]))

    def run(self, *words: object) -> str:
        done = subprocess.run(self.command(*words), stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"error: {words} failed on {self.architecture}:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
        return done.stdout

    def install(self, *packages: object) -> None:
        self.run("apt-get", "install", "--yes", "--no-install-recommends", *packages)

    def script(self, name: str, *words: object) -> Path:
        """A program on this machine that runs this command inside."""
        path = self.path.with_name(f"{self.architecture}-{name}")
        path.write_text(f'#!/bin/sh\nexec {shlex.join(self.command(*words))} "$@"\n')
        path.chmod(0o755)
        return path
