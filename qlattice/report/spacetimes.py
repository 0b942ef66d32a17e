"""The likeliest spacetimes of a result, as a picture and as an animation."""

from __future__ import annotations

import io
from collections.abc import Iterable
from typing import TYPE_CHECKING

from qlattice.analysis.result import Geometry, Result, Snapshot, are_all_rare, likeliest
from qlattice.display import figure_bytes, new_figure
from qlattice.geometry.drawing import draw_triangulation
from qlattice.geometry.triangulation import Triangulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 4
MAX_FRAMES = 25


def gallery(
    geometries: list[Geometry], topology: str, title: str = "", typical: bool = False
) -> Figure:
    """Where all are rare they are only examples, and have no probability."""
    are_examples = typical or are_all_rare(geometries)
    geometries = geometries if are_examples else likeliest(geometries, _SHOWN)
    figure = new_figure(10, 2.9)
    axes = figure.subplots(1, _SHOWN, sharey=True)
    for ax, geometry in zip(axes, geometries):
        draw_triangulation(
            Triangulation(geometry.slice_lengths, geometry.bands, topology),
            ax=ax,
            colorbar=False,
        )
        ax.set_title(
            f"F = {sum(geometry.slice_lengths)}"
            if are_examples
            else f"p = {geometry.chance_in_words}",
            fontsize="medium",
        )
        ax.label_outer(remove_inner_ticks=True)
    for ax in axes[len(geometries) :]:
        ax.set_axis_off()
    if geometries:
        figure.colorbar(
            axes[0].collections[-1], ax=axes, label="Ricci scalar $R$", extend="min", pad=0.01
        )
    if title:
        figure.suptitle(title)
    return figure


def animate_quench(result: Result, topology: str) -> bytes:
    """A GIF of the likeliest spacetimes at each time."""
    chosen = evenly_spaced(result.snapshots, MAX_FRAMES)
    return animation(gallery(s.geometries, topology, f"time {s.time:.3g}") for s in chosen)


def evenly_spaced(snapshots: list[Snapshot], most: int) -> list[Snapshot]:
    """The last is always among them."""
    return snapshots[:: -(1 + (len(snapshots) - 1) // most)][::-1]


def animation(frames: Iterable[Figure]) -> bytes:
    """A GIF."""
    from PIL import Image

    pictures = (figure_bytes(figure, "png") for figure in frames)
    first, *rest = (Image.open(io.BytesIO(picture)).convert("RGB") for picture in pictures)
    buffer = io.BytesIO()
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=900, loop=0)
    return buffer.getvalue()
