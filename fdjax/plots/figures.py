"""Make a figure of panels, and write it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from fdjax.files.text import PathLike, check_writable, replacing

if TYPE_CHECKING:
    pass

SUFFIXES = (".png", ".pdf", ".svg")


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics, or hide for its leading underscore."""
    return str(text).replace("$", r"\$").replace("_", "\u200b_", str(text).startswith("_"))


def panels(rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.2, 3.9)) -> tuple[Figure, np.ndarray]:
    """A figure, and a flat array of its axes, each `size` inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for axis in axes:
        axis.grid(alpha=0.25)
    return figure, axes


def save(figure: Figure, path: PathLike) -> None:
    """Write a PNG, PDF or SVG, by the file's ending."""
    check_writable(path, SUFFIXES)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=110)
