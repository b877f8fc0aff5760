"""Colours that are perceptually uniform and safe for colour-blind readers, and how figures are saved."""

from collections.abc import Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure

from boxtomo.support.errors import InputError
from boxtomo.support.files import replacing

SYMBOLS = {"vs": "Vs", "xi": "ξ"}
COLOURS = {"vs": "vik_r", "xi": "bam"}
SPEEDS, AMOUNTS = "roma", "batlow"
# Okabe and Ito's palette.
BLUE, RED, SKY, GREEN, ORANGE, PINK = LINES = "#0072B2", "#D55E00", "#56B4E9", "#009E73", "#E69F00", "#CC79A7"
VEIL = 0.72, 0.72, 0.72, 0.85  # over what is unresolved

_FORMATS = ("png", "pdf", "svg")


def packaged_file(distribution: str, path: str) -> Path:
    """Without importing the package."""
    return Path(str(metadata.distribution(distribution).locate_file(path)))


@cache
def colour_map(name: str) -> Colormap:
    """One of Crameri's Scientific colour maps; _r reverses it."""
    colours = np.loadtxt(packaged_file("cmcrameri", f"cmcrameri/cmaps/{name.removesuffix('_r')}.txt"))
    return ListedColormap(colours[::-1] if name.endswith("_r") else colours, name).with_extremes(bad="0.9")


def plain(text: str) -> str:
    """A user's text, which Matplotlib is not to take for mathematics."""
    return text.replace("$", r"\$")


def spread(items: Sequence, count: int) -> list:
    """At most so many, from the first to the last."""
    return [items[n] for n in np.rint(np.linspace(0, len(items) - 1, min(count, len(items)))).astype(int)]


def subplots(size: tuple[float, float], *shape: int, **options: Any) -> tuple[Figure, Any]:
    """Return a figure of this `size` in inches and its panels, as `pyplot.subplots` does, but without a window."""
    figure = Figure(size, layout="constrained")
    return figure, figure.subplots(*shape, **options)


def figure_format(path: Path) -> str:
    if (kind := path.suffix[1:].lower()) not in _FORMATS:
        raise InputError(f"{path}: is no name for a figure. End it with .{', .'.join(_FORMATS)}.")
    return kind


def save_figure(figure: Figure, *paths: Path) -> None:
    """In the format of each name."""
    editable_text: Any = {"pdf.fonttype": 42}  # journals refuse Type 3 fonts
    for path in paths:
        kind = figure_format(path)
        with replacing(path) as temporary, matplotlib.rc_context(editable_text):
            figure.savefig(temporary, format=kind, dpi=120 if kind == "png" else 200)
        figure.set_layout_engine("none")  # laying out takes longer than drawing
