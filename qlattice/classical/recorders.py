"""What is measured on each triangulation of a batch, beside its slice lengths."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlattice.classical import distances
from qlattice.classical.bands import unflatten
from qlattice.errors import InputError
from qlattice.geometry.kernels import fill_coordination, total_curvature
from qlattice.geometry.triangulation import Triangulation
from qlattice.kernel_cache import compiled

COORDINATION_BINS = 33
CURVATURE_DISTANCES = 4
_ORIGINS = 8
_DIFFUSION_STEPS_PER_RADIUS = 8


@dataclass(frozen=True)
class Batch:
    """Flat triangulations, one to a row."""

    lengths: np.ndarray
    bands: np.ndarray
    topology: str
    radius: int
    rng: np.random.Generator | None
    """Picks the vertices from which distances are measured. Without it, all are used."""

    @property
    def shape(self) -> tuple[bool, bool]:
        return self.topology != "strip", self.topology == "torus"

    def graphs(self, origins: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The edges of each triangulation, and some of its vertices."""
        for sample in zip(self.lengths, self.bands):
            edges = distances.edge_list(*sample, *self.shape)
            count = edges.max() + 1
            yield edges, self.rng.integers(count, size=origins) if self.rng else np.arange(count)

    def triangulations(self) -> Iterator[Triangulation]:
        return (unflatten(*sample, self.topology) for sample in zip(self.lengths, self.bands))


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


def _shells(batch: Batch) -> list[np.ndarray]:
    return [distances.shell_sizes(*graph, batch.radius) for graph in batch.graphs(_ORIGINS)]


def _returns(batch: Batch) -> list[np.ndarray]:
    steps = _DIFFUSION_STEPS_PER_RADIUS * batch.radius
    return [
        np.mean(
            [distances.return_probabilities(edges, origin, steps) for origin in origins], axis=0
        )
        for edges, origins in batch.graphs(1)
    ]


def _cones(batch: Batch) -> list[np.ndarray]:
    samples = zip(batch.lengths, batch.bands)
    return [distances.cone_widths(*sample, *batch.shape, batch.radius) for sample in samples]


def _flat(batch: Batch) -> np.ndarray:
    used = batch.lengths[:, : None if batch.topology == "torus" else -1].sum(axis=1)
    return np.where(np.arange(batch.bands.shape[1]) < used[:, None], batch.bands, 0)


# What each observable records for a sample. The slice lengths are always recorded.
RECORDERS: dict[str, Callable[[Batch], Any]] = {
    "curvature": lambda batch: _vertex_statistics(batch.lengths, batch.bands, *batch.shape)[0],
    "coordination": lambda batch: _vertex_statistics(batch.lengths, batch.bands, *batch.shape)[1],
    "curvature_squared": lambda batch: _curvature_sums(batch.lengths, batch.bands, *batch.shape)[0],
    "curvature_correlation": lambda batch: _curvature_sums(
        batch.lengths, batch.bands, *batch.shape
    )[1],
    "hausdorff_dimension": _cones,
    "shell_sizes": _shells,
    "spectral_dimension": _returns,
    "geometry": _flat,
}


def user_values(
    name: str, function: Callable[[Triangulation], Any], triangulations: Iterable[Triangulation]
) -> np.ndarray:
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


def user_recorder(name: str, function: Callable[[Triangulation], Any]) -> Callable[[Batch], Any]:
    return lambda batch: user_values(name, function, batch.triangulations())
