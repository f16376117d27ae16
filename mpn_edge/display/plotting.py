"""matplotlib, set up so that users' names stay text and a figure needs no screen."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Told apart with any kind of colour vision.
BLUE, ORANGE, GREY, GREEN, BLACK = "#0072b2", "#d55e00", "#9a9a9a", "#009e73", "#222222"

_STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "mpn-edge",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        yield Figure((width, height), layout="constrained")


def image_bytes(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    metadata: dict[str, Any] = dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else {}
    figure.savefig(content, format=kind, dpi=110, metadata=metadata)
    return content.getvalue()
