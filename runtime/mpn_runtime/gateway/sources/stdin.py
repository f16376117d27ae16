"""Lines from standard input."""

import os

from mpn_runtime.gateway.sources.base import Source
from mpn_runtime.stream.lines import lines_from


class StdinSource(Source):
    """A source that reads lines from standard input."""

    can_restart = False

    def read(self) -> None:
        for lines in lines_from(lambda size: os.read(0, size)):
            self.deliver(lines)
            if self.stopping.is_set():
                return
