"""The formulas behind the observables.

Each gives a value for every sample, whose mean is the observable. One that is not linear, such as a
ratio or a covariance, gives its first-order change, so that its error follows too. Arrays begin
with the axes of the samples, and ``mean`` averages over those.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from qlattice.errors import InputError, check_int
from qlattice.geometry.topology import band_count
from qlattice.geometry.triangulation import Triangulation

# The default and the largest size of the table of "loop_propagator".
LONGEST_LOOP = 8
MOST_LOOPS = 64
# In edges, for the dimensions.
DEFAULT_RADIUS = 8
# They take 2 GB.
MAX_RECORDED_VALUES = 250_000_000
Mean = Callable[[np.ndarray], np.ndarray]
Start = Triangulation | Collection[Triangulation] | None


class UndefinedError(InputError):
    """These spacetimes give the observable no value. Before the semicolon, the text says why."""


@dataclass(frozen=True)
class Options:
    """What some observables need; see ``Ensemble.estimate``."""

    start: Start = None
    longest: int | None = None
    radius: int = DEFAULT_RADIUS


@dataclass(frozen=True)
class Samples:
    """Some triangulations, as one observable sees them."""

    lengths: np.ndarray
    """Of the slices, along the last axis. Zeros follow the last slice of a short spacetime."""
    topology: str
    mean: Mean
    record: np.ndarray
    """What the observable's recorder measured on each; or if it has none, the lengths again."""
    longest: int = LONGEST_LOOP
    chances: np.ndarray | None = None
    """Of each sample, where the samples are distinct geometries."""
    is_start: Callable[[], np.ndarray] | None = None

    @property
    def slices(self) -> np.ndarray:
        """The number of slices of each."""
        return np.count_nonzero(self.lengths, axis=-1)

    @property
    def centred(self) -> np.ndarray:
        """The lengths less their means."""
        return self.lengths - self.mean(self.lengths)


def _outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if first.size * second.shape[-1] > MAX_RECORDED_VALUES // 2:
        raise InputError("this table for each sample would not fit in memory; take fewer")
    return first[..., :, None] * second[..., None, :]


def profile_correlator(samples: Samples) -> np.ndarray:
    """[Δ]: the covariance of l_n and l_(n+Δ), averaged over n."""
    slices = samples.lengths.shape[-1]
    is_torus = samples.topology == "torus"
    period = slices if is_torus else 2 * slices
    power = abs(np.fft.rfft(samples.centred, period)) ** 2
    sums = np.fft.irfft(power, period)[..., :slices]
    pairs = slices if is_torus else slices - np.arange(slices)
    return sums / pairs


def length_covariance(samples: Samples) -> np.ndarray:
    """[n]: the covariance of l_n and l_(n+1)."""
    centred = samples.centred
    pairs = band_count(centred.shape[-1], samples.topology)
    return (centred * np.roll(centred, -1, axis=-1))[..., :pairs]


def length_correlation(samples: Samples) -> np.ndarray:
    """[n, m]: the covariance of l_n and l_m."""
    return _outer(samples.centred, samples.centred)


def _diagonal(covariance: np.ndarray, offset: int, topology: str) -> np.ndarray:
    if topology == "torus":
        return np.roll(covariance, -offset, axis=1).diagonal()
    return covariance.diagonal(offset)


def correlator_of_moments(profile: np.ndarray, covariance: np.ndarray, topology: str) -> np.ndarray:
    """The mean of ``profile_correlator``."""
    return np.array([_diagonal(covariance, gap, topology).mean() for gap in range(len(profile))])


def neighbours_of_moments(profile: np.ndarray, covariance: np.ndarray, topology: str) -> np.ndarray:
    """The mean of ``length_covariance``."""
    return _diagonal(covariance, 1, topology)


def variance_of_moments(profile: np.ndarray, covariance: np.ndarray, topology: str) -> float:
    """The mean of ``slice_length_variance``."""
    return float(profile.var() + covariance.diagonal().mean() - covariance.mean())


def loop_propagator(samples: Samples) -> np.ndarray:
    """[l − 1, l′ − 1]: the chance that the first slice has length l and the last l′."""
    size = check_int("longest", samples.longest, most=MOST_LOOPS)
    lengths = samples.lengths
    last = np.take_along_axis(lengths, samples.slices[..., None] - 1, axis=-1)[..., 0]
    bins = np.eye(size)
    return _outer(bins[np.minimum(lengths[..., 0], size) - 1], bins[np.minimum(last, size) - 1])


def slice_length_variance(samples: Samples) -> np.ndarray:
    """Over the slices of one triangulation."""
    return samples.lengths.var(axis=-1, where=samples.lengths > 0)


def slices_distribution(samples: Samples) -> np.ndarray:
    """[N − 1]: the chance of N slices."""
    return 1.0 * (samples.slices[..., None] == np.arange(1, samples.lengths.shape[-1] + 1))


def time_variance(samples: Samples) -> np.ndarray:
    """The variance of the slice label over the forks of one triangulation."""
    if samples.topology == "torus":
        raise UndefinedError("time on a torus has no first slice; use a cylinder or a strip")
    labels = np.arange(samples.lengths.shape[-1], dtype=float)
    forks = samples.lengths.sum(axis=-1)
    return samples.lengths @ labels**2 / forks - (samples.lengths @ labels / forks) ** 2


def entropy(samples: Samples) -> np.ndarray:
    """Shannon's, over geometries, in nats."""
    assert samples.chances is not None
    return -np.log(np.where(samples.chances > 0, samples.chances, 1))


def return_chance(samples: Samples) -> np.ndarray:
    """Whether each sample is one of the starting geometries."""
    assert samples.is_start
    return samples.is_start()


def coordination_shares(samples: Samples) -> np.ndarray:
    """[c]: the share of the inner vertices that have c edges."""
    histogram = samples.record
    total = histogram.sum(axis=-1, keepdims=True)
    vertices = samples.mean(total)
    if not vertices.any():
        raise UndefinedError("there are no inner vertices to count; use more slices")
    shares = samples.mean(histogram) / vertices
    return shares + (histogram - shares * total) / vertices


def hausdorff_dimension(samples: Samples) -> np.ndarray:
    """Less its tip, a light cone is r^(d − 1) wide at height r."""
    widths = samples.record
    radius = widths.shape[-1] - 1
    far = widths[..., radius] - widths[..., 0]
    near = widths[..., radius // 2] - widths[..., 0]
    return 1 + _log_slope(far, near, radius / (radius // 2), samples.mean)


def spectral_dimension(samples: Samples) -> np.ndarray:
    """The return probability of a walk falls as steps^(−d / 2)."""
    returns = samples.record
    midway = returns[..., returns.shape[-1] // 2]
    return _log_slope(midway, returns[..., -1], 2**0.5, samples.mean)


def _log_slope(top: np.ndarray, bottom: np.ndarray, factor: float, mean: Mean) -> np.ndarray:
    high = float(mean(top))
    low = float(mean(bottom))
    if min(high, low) <= 0:
        raise UndefinedError("these spacetimes are too small to have a dimension; use more forks")
    return (math.log(high / low) + top / high - bottom / low) / math.log(factor)


def curvature_correlation(samples: Samples) -> np.ndarray:
    """[r]: Σ (R − R̄)(R′ − R̄) over the pairs r apart along a slice, for each inner vertex."""
    mean = samples.mean
    products, sums, pairs = np.moveaxis(samples.record, -2, 0)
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
