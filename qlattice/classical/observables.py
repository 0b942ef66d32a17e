"""The built-in observables, the same for Monte Carlo, shots and states.

Each gives a value for every sample, whose mean is the observable. One that is not linear, such as a
ratio or a covariance, gives its first-order change, so that its error follows too. Arrays begin
with the axes of the samples, and ``mean`` averages over those.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qlattice.classical.recorders import RECORDERS
from qlattice.errors import InputError, check_choice, check_int
from qlattice.geometry.topology import band_count

LONGEST_LOOP = 8
MOST_LOOPS = 64
MAX_RECORDED_VALUES = 250_000_000
Mean = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Lengths:
    """The slice lengths of the samples, along the last axis."""

    values: np.ndarray
    topology: str
    mean: Mean
    longest: int = LONGEST_LOOP

    @property
    def centred(self) -> np.ndarray:
        return self.values - self.mean(self.values)

    def outer(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if first.size * second.shape[-1] > MAX_RECORDED_VALUES // 2:
            raise InputError("this table for each sample would not fit in memory; take fewer")
        return first[..., :, None] * second[..., None, :]


def _correlator(lengths: Lengths) -> np.ndarray:
    """[Δ]: the covariance of l_n and l_(n+Δ), averaged over n."""
    slices = lengths.values.shape[-1]
    torus = lengths.topology == "torus"
    period = slices if torus else 2 * slices
    sums = np.fft.irfft(abs(np.fft.rfft(lengths.centred, period)) ** 2, period)[..., :slices]
    return sums / (slices if torus else slices - np.arange(slices))


def _neighbours(lengths: Lengths) -> np.ndarray:
    """[n]: the covariance of l_n and l_(n+1)."""
    centred = lengths.centred
    pairs = band_count(centred.shape[-1], lengths.topology)
    return (centred * np.roll(centred, -1, axis=-1))[..., :pairs]


def _loops(lengths: Lengths) -> np.ndarray:
    size = check_int("longest", lengths.longest, most=MOST_LOOPS)
    ends = (np.eye(size)[np.minimum(lengths.values[..., n], size) - 1] for n in (0, -1))
    return lengths.outer(*ends)


ALWAYS_LISTED = ("forks", "volume_profile", "profile_correlator", "slice_length_variance")
FROM_LENGTHS: dict[str, Callable[[Lengths], np.ndarray]] = {
    "forks": lambda lengths: lengths.values.sum(axis=-1),
    "volume_profile": lambda lengths: lengths.values,
    "profile_correlator": _correlator,
    "slice_length_variance": lambda lengths: lengths.values.var(axis=-1),
    "length_covariance": _neighbours,
    "length_correlation": lambda lengths: lengths.outer(lengths.centred, lengths.centred),
    "loop_propagator": _loops,
}
NAMES = (*FROM_LENGTHS, *(name for name in RECORDERS if name != "geometry"))


def from_lengths(name: str, slices: int) -> Callable[[Lengths], np.ndarray] | None:
    """Also for "slice_length_1" and so on."""
    match = re.fullmatch(r"slice_length_(\d+)", name)
    if match:
        n = check_int("the number of the slice", int(match[1]), most=slices)
        return lambda lengths: lengths.values[..., n - 1]
    return FROM_LENGTHS.get(name)


def check_observable(name: object, slices: int, others: tuple[str, ...] = ()) -> str:
    text = re.sub(r"[\s-]+", "_", str(name).strip().lower())
    return text if from_lengths(text, slices) else check_choice("observable", text, NAMES + others)


def from_record(name: str, record: np.ndarray, mean: Mean) -> np.ndarray:
    if name == "coordination":
        total = record.sum(axis=-1, keepdims=True)
        if not mean(total).any():
            raise InputError("there are no inner vertices to count; use more slices")
        shares = mean(record) / mean(total)
        return shares + (record - shares * total) / mean(total)
    if name == "hausdorff_dimension":
        # Less its tip, a cone is r^(d - 1) wide at height r.
        radius = record.shape[-1] - 1
        far, near = (record[..., r] - record[..., 0] for r in (radius, radius // 2))
        return 1 + _log_slope(far, near, radius / (radius // 2), mean)
    if name == "spectral_dimension":
        # The return probability falls as steps^(-d / 2).
        return _log_slope(record[..., record.shape[-1] // 2], record[..., -1], 2**0.5, mean)
    return _curvature_correlation(record, mean) if name == "curvature_correlation" else record


def _log_slope(top: np.ndarray, bottom: np.ndarray, factor: float, mean: Mean) -> np.ndarray:
    high = float(mean(top))
    low = float(mean(bottom))
    if min(high, low) <= 0:
        raise InputError("these spacetimes are too small to have a dimension; use more forks")
    return (math.log(high / low) + top / high - bottom / low) / math.log(factor)


def _curvature_correlation(record: np.ndarray, mean: Mean) -> np.ndarray:
    """[r]: Σ (R − R̄)(R′ − R̄) over the pairs r apart along a slice, for each inner vertex."""
    products, sums, pairs = np.moveaxis(record, -2, 0)
    vertices = pairs[..., :1]
    curvature = sums[..., :1] / 2
    count = mean(vertices)
    if not count.any():
        return 0 * products
    typical = mean(curvature) / count
    centred = products - typical * sums + typical**2 * pairs
    value = mean(centred) / count
    drift = mean(2 * typical * pairs - sums) * (curvature - typical * vertices) / count
    return value + (centred - value * vertices + drift) / count
