"""Pictures of a triangulation, its dual and its bit array. Time runs upward."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.display import BLUE, PALETTE, axes_or_new, figure_bytes, new_figure
from qlattice.errors import InputError
from qlattice.geometry.positions import Band, band_order, fork_positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

VIEWS = ("triangulation", "dual", "lattice")


class Drawable(Protocol):
    """What a picture needs of a ``Triangulation``, which imports this module to show itself."""

    @property
    def slices(self) -> int: ...
    @property
    def slice_lengths(self) -> tuple[int, ...]: ...
    @property
    def bands(self) -> tuple[Band, ...]: ...
    @property
    def topology(self) -> str: ...
    @property
    def ricci_scalars(self) -> Any: ...


def _label_slices(ax: Axes, slices: int, xlabel: str) -> None:
    ax.set_yticks(range(1, slices + 1, 1 + slices // 12))
    ax.set(xlabel=xlabel, ylabel="slice")
    ax.spines[:].set_visible(False)


@names_bad_arguments
def draw_triangulation(t: Drawable, /, *, ax: Axes | None = None, colorbar: bool = True) -> Axes:
    """Draw the triangles, with inner vertices coloured by their Ricci scalar.

    Periodic space is cut open, so the left and right edges are one. A torus repeats slice 1 on top.

    Args:
        t: The triangulation.
        colorbar: Whether to add the scale of the colours.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    from matplotlib.collections import PolyCollection

    ax = axes_or_new(ax)
    lengths = t.slice_lengths
    if t.topology == "torus":
        lengths += lengths[:1]

    def point(n: int, i: float, rise: float = 0) -> tuple[float, float]:
        return i - lengths[n] / 2, n + 1 + rise

    triangles = []
    colours = []
    for n in range(len(t.bands)):
        low = high = 0
        for *_, side in band_order(t.slice_lengths, t.bands, t.topology, n):
            up = side == "up"
            third = point(n, low + 1) if up else point(n + 1, high + 1)
            triangles.append([point(n, low), point(n + 1, high), third])
            colours.append("#f2f2f2" if up else "#dcdcdc")
            if up:
                low += 1
            else:
                high += 1
    outer_slices = [] if t.topology == "torus" else [(0, -0.4), (t.slices - 1, 0.4)]
    for n, rise in outer_slices:
        triangles += [
            [point(n, i), point(n, i + 1), point(n, i + 0.5, rise)] for i in range(lengths[n])
        ]
        colours += ["white"] * lengths[n]
    scale = min(1.0, 14 / max(*lengths, t.slices))
    ax.add_collection(
        PolyCollection(triangles, facecolors=colours, edgecolors="#555", lw=0.8 * scale)
    )
    spots = [
        (*point(n, x), r)
        for n, row in enumerate(t.ricci_scalars)
        for i, r in enumerate(row)
        for x in {i + 1, (i + 1) % lengths[n]}
    ]
    x, y, ricci = np.reshape(spots, (-1, 3)).T
    dots = ax.scatter(
        x,
        y,
        70 * scale**2,
        ricci,
        cmap="RdBu_r",
        vmin=-1.6,
        vmax=1.6,
        edgecolors="k",
        lw=0.6 * scale,
    )
    if colorbar:
        ax.figure.colorbar(dots, ax=ax, label="Ricci scalar $R$", extend="min", shrink=0.8)
    ax.set(
        xticks=[],
        xlim=np.array([-1, 1]) * (max(3, *lengths) / 2 + 0.3),
        ylim=(0.4, len(lengths) + 0.6),
    )
    _label_slices(ax, t.slices, "space" if t.topology == "strip" else "space (periodic)")
    return ax


@names_bad_arguments
def draw_dual(t: Drawable, /, *, ax: Axes | None = None) -> Axes:
    """Draw the dual graph as a brick wall, with one upright for each fork.

    Args:
        t: The triangulation.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    # The band that closes a torus is left out of the ordering, as it may have no straight cut.
    places = fork_positions(t.slice_lengths, t.bands[: t.slices - 1], strict=True) or []
    for n, row in enumerate(places):
        ax.vlines(row, n + 0.5, n + 1.5, colors=PALETTE[n % len(PALETTE)], lw=2.5)
    ax.hlines(np.arange(t.slices + 1) + 0.5, -1, max(map(max, places)) + 1, colors="#555", lw=1)
    ax.set_xticks([])
    _label_slices(ax, t.slices, "space")
    return ax


@names_bad_arguments
def draw_array(array: np.ndarray, *, ax: Axes | None = None) -> Axes:
    """Draw a bit array, with a filled circle for each fork.

    Args:
        array: An (N, M) array of 0 and 1, whose row 0 is drawn at the bottom.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If it is no matrix.
    """
    array = np.asarray(array)
    if array.ndim != 2 or array.dtype.kind == "c":
        raise InputError("array is no matrix of bits; give rows of 0 and 1")
    ax = axes_or_new(ax)
    slices, columns = array.shape
    rows, places = np.indices((slices, columns)).reshape(2, -1) + 1
    faces = np.where(np.ravel(array), BLUE, "white")
    size = min(150, 9000 / max(slices, columns) ** 2)
    ax.scatter(places, rows, size, facecolors=faces, edgecolors="#555", lw=0.7)
    ax.set(xlim=(0.5, columns + 0.5), ylim=(0.5, slices + 0.5))
    ax.set_xticks(range(1, columns + 1, 1 + columns // 12))
    _label_slices(ax, slices, "column")
    return ax


def thumbnail(t: Drawable) -> bytes:
    figure = new_figure(3.6, 2.4)
    draw_triangulation(t, ax=figure.subplots())
    return figure_bytes(figure, "png")


def picture(
    t: Drawable, encode: Callable[[], np.ndarray], views: list[str], extension: str
) -> bytes:
    """Some of the three views side by side, as a file's contents. ``encode`` gives the array."""
    figure = new_figure(4.2 * len(views), 3.2)
    for view, ax in zip(views, figure.subplots(1, len(views), squeeze=False)[0]):
        if view == "lattice":
            draw_array(encode(), ax=ax)
        elif view == "dual":
            draw_dual(t, ax=ax)
        else:
            draw_triangulation(t, ax=ax)
        ax.set_title(view)
    return figure_bytes(figure, extension)


def _draw_word(steps: np.ndarray, ax: Axes) -> None:
    """Qubit 0 is at the top, and the others follow clockwise."""
    angles = 2 * np.pi * np.arange(len(steps)) / len(steps)
    around = np.linspace(0, 2 * np.pi, 200)
    ax.plot(np.sin(around), np.cos(around), color="#555", lw=0.7, zorder=0)
    size = min(150, 150_000 / len(steps) ** 2)
    faces = np.where(steps > 0, BLUE, "white")
    ax.scatter(np.sin(angles), np.cos(angles), size, facecolors=faces, edgecolors="#555", lw=0.5)
    ax.annotate("qubit 0 →", (0, 0.78), ha="center", va="center")
    ax.set(title="word (filled is 1)", aspect="equal", xlim=(-1.15, 1.15), ylim=(-1.15, 1.15))
    ax.set_axis_off()


def _draw_walk(steps: np.ndarray, ax: Axes) -> None:
    """A step up to height n is a fork of slice n."""
    heights = np.append(0, steps.cumsum())
    heights -= heights.min()
    ax.plot(heights, color="#999", lw=1)
    ups = np.flatnonzero(steps > 0)
    ax.plot([ups, ups + 1], [heights[ups], heights[ups + 1]], color=BLUE, lw=2)
    ax.set(title="walk (each step up is a fork)", xlabel="qubit", ylabel="height")
    ax.locator_params(integer=True)
    ax.spines[["top", "right"]].set_visible(False)


def ring_figure(steps: np.ndarray, t: Drawable) -> Figure:
    """A word of the triangle ring, given as its steps of ±1; its walk; and its triangulation."""
    figure = new_figure(12.6, 3.6)
    word, walk, spacetime = figure.subplots(1, 3, width_ratios=[3, 4, 4])
    _draw_word(steps, word)
    _draw_walk(steps, walk)
    draw_triangulation(t, ax=spacetime).set_title("triangulation")
    return figure
