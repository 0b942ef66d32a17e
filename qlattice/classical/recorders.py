"""What is measured on each triangulation of a batch, beside its slice lengths."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlattice.classical import distances
from qlattice.classical.bands import unflatten
from qlattice.errors import InputError
from qlattice.geometry.encoding import DecodedShots
from qlattice.geometry.kernels import fill_coordination, total_curvature
from qlattice.geometry.triangulation import Triangulation
from qlattice.kernel_cache import compiled

# The last bin holds all vertices with 32 edges or more.
COORDINATION_BINS = 33
CURVATURE_DISTANCES = 4
# The vertices of each sample from which distances are measured.
_ORIGINS = 8
_DIFFUSION_STEPS_PER_RADIUS = 8


@dataclass(frozen=True)
class FlatTriangulations:
    """One to a row, as in ``geometry.kernels``. All have the same number of slices."""

    lengths: np.ndarray
    bands: np.ndarray
    topology: str
    radius: int
    rng: np.random.Generator | None
    """Picks the vertices from which distances are measured. Without it, all are used."""

    @property
    def shape(self) -> tuple[bool, bool]:
        """Whether space is closed, and whether time is."""
        return self.topology != "strip", self.topology == "torus"

    def graphs(self, origins: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The edges of each triangulation, and some of its vertices."""
        for sample in zip(self.lengths, self.bands):
            edges = distances.edge_list(*sample, *self.shape)
            count = edges.max() + 1
            yield edges, self.rng.integers(count, size=origins) if self.rng else np.arange(count)

    def triangulations(self) -> Iterator[Triangulation]:
        return (unflatten(*sample, self.topology) for sample in zip(self.lengths, self.bands))


@dataclass(frozen=True)
class Recorder:
    """What is measured on each triangulation, beside its slice lengths."""

    measure: Callable[[FlatTriangulations], Any]
    """Gives [triangulation, ...]."""
    size: Callable[[int], int] = lambda radius: _DIFFUSION_STEPS_PER_RADIUS * radius
    """The numbers for each triangulation, at most, given the option ``radius``."""
    needs_height: bool = False
    """Whether the spacetime must have more slices than the radius."""
    of_decoded: Callable[[DecodedShots], np.ndarray] | None = None
    """A shorter way, for what decoding has already found."""


@compiled()
def _vertex_statistics(
    lengths: np.ndarray, bands: np.ndarray, periodic: bool, torus: bool
) -> tuple[np.ndarray, np.ndarray]:
    curvature = np.zeros(len(lengths))
    histogram = np.zeros((len(lengths), COORDINATION_BINS), np.int32)
    numbers = np.empty(bands.shape[1] + 1, np.int32)
    for sample in range(len(lengths)):
        count = fill_coordination(lengths[sample], bands[sample], periodic, torus, numbers)
        curvature[sample] = total_curvature(numbers, count)
        for i in range(count):
            histogram[sample, min(numbers[i], COORDINATION_BINS - 1)] += 1
    return curvature, histogram


@compiled()
def _curvature_sums(
    lengths: np.ndarray, bands: np.ndarray, periodic: bool, torus: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Σ (6 − c)² / c; and over the pairs at each distance along a slice, Σ RR′, Σ (R + R′), Σ 1."""
    squares = np.zeros(len(lengths))
    sums = np.zeros((len(lengths), 3, CURVATURE_DISTANCES))
    numbers = np.empty(bands.shape[1] + 1, np.int32)
    slices = lengths.shape[1]
    for sample in range(len(lengths)):
        fill_coordination(lengths[sample], bands[sample], periodic, torus, numbers)
        start = 0
        for n in range(0 if torus else 1, slices - (not torus)):
            count = lengths[sample, n] - (not periodic)
            for i in range(count):
                c = numbers[start + i]
                squares[sample] += (6 - c) ** 2 / c
                for r in range(min(CURVATURE_DISTANCES, count if periodic else count - i)):
                    other = numbers[start + (i + r) % count]
                    here = np.pi * (6 - c) / c
                    there = np.pi * (6 - other) / other
                    sums[sample, 0, r] += here * there
                    sums[sample, 1, r] += here + there
                    sums[sample, 2, r] += 1
            start += count
    return squares, sums


@compiled()
def _peak_counts(lengths: np.ndarray, bands: np.ndarray, periodic: bool, torus: bool) -> np.ndarray:
    """The forks with no fork of the slice above between them and the next."""
    peaks = np.zeros(len(lengths))
    slices = lengths.shape[1]
    for sample in range(len(lengths)):
        start = 0
        for n in range(slices if torus else slices - 1):
            end = start + lengths[sample, n]
            for i in range(start, end - 1):
                peaks[sample] += bands[sample, i] == bands[sample, i + 1]
            around = lengths[sample, (n + 1) % slices] + (bands[sample, start] if periodic else 0)
            peaks[sample] += bands[sample, end - 1] == around
            start = end
        if not torus:
            peaks[sample] += lengths[sample, -1]
    return peaks


def _shells(flat: FlatTriangulations) -> list[np.ndarray]:
    return [distances.shell_sizes(*graph, flat.radius) for graph in flat.graphs(_ORIGINS)]


def _returns(flat: FlatTriangulations) -> list[np.ndarray]:
    steps = _DIFFUSION_STEPS_PER_RADIUS * flat.radius
    found = []
    for edges, origins in flat.graphs(1):
        by_origin = [distances.return_probabilities(edges, origin, steps) for origin in origins]
        found.append(np.mean(by_origin, axis=0))
    return found


def _cones(flat: FlatTriangulations) -> list[np.ndarray]:
    samples = zip(flat.lengths, flat.bands)
    return [distances.cone_widths(*sample, *flat.shape, flat.radius) for sample in samples]


def _bands(flat: FlatTriangulations) -> np.ndarray:
    """With zeros after the last entry that means something, so that equal rows are equal."""
    with_a_band = flat.lengths if flat.topology == "torus" else flat.lengths[:, :-1]
    is_used = np.arange(flat.bands.shape[1]) < with_a_band.sum(axis=1)[:, None]
    return np.where(is_used, flat.bands, 0)


def _part_of(kernel: Callable[..., tuple], part: int) -> Callable[[FlatTriangulations], Any]:
    return lambda flat: kernel(flat.lengths, flat.bands, *flat.shape)[part]


CURVATURE = Recorder(
    _part_of(_vertex_statistics, 0), lambda _: 1, of_decoded=lambda decoded: decoded.curvature
)
COORDINATION = Recorder(_part_of(_vertex_statistics, 1), lambda _: COORDINATION_BINS)
CURVATURE_SQUARED = Recorder(_part_of(_curvature_sums, 0), lambda _: 1)
CURVATURE_PAIRS = Recorder(_part_of(_curvature_sums, 1), lambda _: 3 * CURVATURE_DISTANCES)
PEAKS = Recorder(lambda flat: _peak_counts(flat.lengths, flat.bands, *flat.shape), lambda _: 1)
CONES = Recorder(_cones, needs_height=True)
SHELLS = Recorder(_shells)
RETURNS = Recorder(_returns)
BANDS = Recorder(_bands)
"""The whole triangulation, which Monte Carlo keeps under the name "geometry"."""


def of_function(name: str, function: Callable[[Triangulation], Any]) -> Recorder:
    """Calls a function of a ``Triangulation`` on each."""
    return Recorder(lambda flat: function_values(name, function, flat.triangulations()))


def function_values(
    name: str, function: Callable[[Triangulation], Any], triangulations: Iterable[Triangulation]
) -> np.ndarray:
    """As [triangulation, ...], checked to be finite real numbers."""
    values = [function(t) for t in triangulations]
    try:
        array = np.array(values)
        array = np.array(np.nan) if np.iscomplexobj(array) else array.astype(float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(
            f"observable {name!r} must give a finite number, or a list of fixed length"
        )
    return array
