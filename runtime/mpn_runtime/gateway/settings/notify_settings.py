"""Who is told of what. A URL is a secret, so no message here repeats a value that could be one."""

import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, get_args

from mpn_runtime.errors import MpnError, UsageError, reason_of
from mpn_runtime.gateway.settings.text_files import read_text
from mpn_runtime.text.spellings import parse_duration

Subject = Literal["warning", "unusual", "not_watched", "degraded"]
_MAX_BYTES = 2**16


@dataclass(frozen=True)
class NotifySettings:
    """The settings of one target for messages."""

    url: str = field(default="", repr=False)
    url_file: Path | None = None
    url_env: str = ""
    name: str = ""
    about: tuple[Subject, ...] = get_args(Subject)
    plants: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()
    min_probability: float = 0.0
    hourly_limit: int = 10
    gather: str = "10s"
    trouble_after: str = "30min"

    def __post_init__(self) -> None:
        if sum(map(bool, (self.url, self.url_file, self.url_env))) != 1:
            raise UsageError("url: give one of url, url_file and url_env")
        if re.search(r"\w\w:/", str(self.url_file)):
            raise UsageError("url_file: must be the name of a file that holds the URL, not the URL itself")
        if self.url_env and not self.url_env.isidentifier():
            raise UsageError("url_env: must be the name of an environment variable, such as MPN_EDGE_CREW, with no $")
        if not self.name.isprintable() or len(self.name) > 60 or "://" in self.name:
            raise UsageError("name: must be a short name, such as day shift. The URL goes under url")
        if not 0 <= self.min_probability <= 1:
            raise UsageError("min_probability: must be from 0 to 1. For 60%, write 0.6")
        if not self.about:
            raise UsageError("about: is empty, so nothing would ever be sent")
        for key in ("gather", "trouble_after"):
            if not re.search("[a-z:]", getattr(self, key).lower()) or parse_duration(getattr(self, key)) is None:
                raise UsageError(f'{key}: is no duration. Write it with its unit, like "30s" or "15min"')

    @cached_property
    def gather_seconds(self) -> float:
        return parse_duration(self.gather) or 0.0

    @cached_property
    def trouble_seconds(self) -> float:
        return parse_duration(self.trouble_after) or 0.0

    def urls(self) -> list[tuple[str, str]]:
        """Each with the place where it stands. A file or a variable has one on each line."""
        if self.url:
            return [(self.url.strip(), "")]
        place = str(self.url_file or f"the environment variable {self.url_env}")
        text = self._file_text(self.url_file) if self.url_file else os.environ.get(self.url_env)
        if text is None:
            raise MpnError(f"{place} is not set. The service reads its variables from /etc/mpn-edge/secrets.env")
        lines = [(line.strip(" \t\"'"), f"{place}, line {n}") for n, line in enumerate(text.splitlines(), 1)]
        if not (found := [each for each in lines if each[0] and not each[0].startswith("#")]):
            raise MpnError(f"{place} holds no URL. Write one on each line")
        return found

    @staticmethod
    def _file_text(path: Path) -> str:
        try:
            text = read_text(path, _MAX_BYTES)
        except OSError as error:
            raise MpnError(f"cannot read the URLs in {path}: {reason_of(error)}") from None
        if text is None:
            raise MpnError(f"{path} is larger than {_MAX_BYTES >> 10} kB, so it is no list of URLs")
        return text
