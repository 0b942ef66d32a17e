"""What is measured on each Monte Carlo sample, and how the records become estimates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qlattice.classical import distances
from qlattice.classical.bands import unflatten
from qlattice.classical.statistics import Estimate, estimate_series
from qlattice.errors import InputError
from qlattice.geometry.kernels import fill_coordination, total_curvature
from qlattice.geometry.triangulation import Triangulation
from qlattice.kernel_cache import compiled

COORDINATION_BINS = 33
_ORIGINS = 8
_DIFFUSION_STEPS_PER_RADIUS = 8


@dataclass(frozen=True)
class Batch:
    """Flat triangulations, one to a row."""

    lengths: np.ndarray
    bands: np.ndarray
    topology: str
    radius: int
    rng: np.random.Generator

    @property
    def shape(self) -> tuple[bool, bool]:
        return self.topology != "strip", self.topology == "torus"

    def graphs(self) -> Iterator[np.ndarray]:
        return (
            distances.edge_list(*sample, *self.shape) for sample in zip(self.lengths, self.bands)
        )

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


def _shells(batch: Batch) -> list[np.ndarray]:
    return [
        distances.shell_sizes(
            edges, batch.rng.integers(edges.max() + 1, size=_ORIGINS), batch.radius
        )
        for edges in batch.graphs()
    ]


def _returns(batch: Batch) -> list[np.ndarray]:
    steps = _DIFFUSION_STEPS_PER_RADIUS * batch.radius
    return [
        distances.return_probabilities(edges, batch.rng.integers(edges.max() + 1), steps)
        for edges in batch.graphs()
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
    "hausdorff_dimension": _cones,
    "shell_sizes": _shells,
    "spectral_dimension": _returns,
    "geometry": _flat,
}


def user_recorder(name: str, function: Callable[[Triangulation], Any]) -> Callable[[Batch], Any]:
    def record(batch: Batch) -> np.ndarray:
        values = [function(t) for t in batch.triangulations()]
        try:
            array = np.array(values, float)
        except (TypeError, ValueError):
            array = np.array(np.nan)
        if array.ndim > 2 or not np.isfinite(array).all():
            raise InputError(
                f"observable {name!r} must give a finite number, or a list of fixed length"
            )
        return array

    return record


def _correlator(lengths: np.ndarray, topology: str) -> np.ndarray:
    """[Δ]: the covariance of l_n and l_(n+Δ), averaged over n."""
    slices, centred = lengths.shape[-1], lengths - lengths.mean(axis=(0, 1))
    period = slices if topology == "torus" else 2 * slices
    sums = np.fft.irfft(abs(np.fft.rfft(centred, period)) ** 2, period)[..., :slices]
    return sums / (slices if topology == "torus" else slices - np.arange(slices))


FROM_LENGTHS: dict[str, Callable[[np.ndarray, str], np.ndarray]] = {
    "forks": lambda lengths, _: lengths.sum(axis=-1),
    "volume_profile": lambda lengths, _: lengths,
    "profile_correlator": _correlator,
    "slice_length_variance": lambda lengths, _: lengths.var(axis=-1),
}


def estimate_record(name: str, record: np.ndarray) -> Estimate:
    """Ratios of means get their errors from the series of their first-order changes."""
    if name == "coordination":
        total = record.sum(axis=-1, keepdims=True)
        if not total.any():
            raise InputError("there are no inner vertices to count; use more slices")
        shares = record.sum(axis=(0, 1)) / total.sum()
        return estimate_series(shares + (record - shares * total) / total.mean())
    if name == "hausdorff_dimension":
        # Less its tip, a cone is r^(d - 1) wide at height r.
        radius = record.shape[-1] - 1
        far, near = (record[..., r] - record[..., 0] for r in (radius, radius // 2))
        slope = _log_slope(far, near, radius / (radius // 2))
        return replace(slope, mean=1 + slope.mean)
    if name == "spectral_dimension":
        # The return probability falls as steps^(-d / 2).
        return _log_slope(record[..., record.shape[-1] // 2], record[..., -1], 2**0.5)
    return estimate_series(record)


def _log_slope(top: np.ndarray, bottom: np.ndarray, factor: float) -> Estimate:
    if min(top.mean(), bottom.mean()) <= 0:
        raise InputError("these spacetimes are too small to have a dimension; use more forks")
    change = top / top.mean() - bottom / bottom.mean()
    return estimate_series((np.log(top.mean() / bottom.mean()) + change) / np.log(factor))
