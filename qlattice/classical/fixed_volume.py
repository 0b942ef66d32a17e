"""CDT at a fixed volume, summed over the number of slices, with the weight exp(−rigidity · peaks).

The exact values come from counting forests: each fork's children are the forks above it. The Monte
Carlo is that of ``direct``, one number of slices at a time, and knows nothing of forests or rings.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import gammaln, softmax

from qlattice.classical.direct import DirectSampler, length_sampler
from qlattice.classical.estimators import DEFAULT_RADIUS, LONGEST_LOOP, Samples
from qlattice.classical.exact import ExactSolution, exact_solution
from qlattice.classical.geometry_observables import mean_of
from qlattice.classical.observables import OBSERVABLES
from qlattice.classical.recorders import PEAKS, FlatTriangulations
from qlattice.classical.statistics import UNSEEN_EVENTS, Estimate
from qlattice.display import Progress
from qlattice.errors import InputError, check_real

MAX_RIGIDITY = 10
# Once less than this chance is left for more slices, they are not summed.
_NEGLIGIBLE = 1e-12
# Samples times forks. Their lengths then take 100 MB.
_MOST_SAMPLED_FORKS = 12_000_000
# Measured on one core, with the three main observables.
_SECONDS_PER_FORK = 2.5e-7
# With heavy tails the spread of the weights is itself unknown, so more are needed than usual.
_LEAST_REWEIGHTED_SAMPLES = 1000


def check_rigidity(rigidity: float) -> float:
    """Refuse one for which the closed forms lose their accuracy."""
    if abs(check_real("rigidity", rigidity)) > MAX_RIGIDITY:
        raise InputError(f"rigidity is {rigidity:g}; give at most {MAX_RIGIDITY} in size")
    return float(rigidity)


@dataclass(frozen=True)
class FixedVolume:
    """The ensemble of all cylinders of ``forks`` forks."""

    forks: int
    rigidity: float = 0.0

    @cached_property
    def peak_chances(self) -> np.ndarray:
        """[p − 1]. Without rigidity, p peaks have the weight binomial(F − 1, p − 1)² / p."""
        peaks = np.arange(1, self.forks + 1)
        log_binomials = -gammaln(peaks) - gammaln(self.forks - peaks + 1)
        return softmax(2 * log_binomials - np.log(peaks) - self.rigidity * peaks)

    @cached_property
    def slice_chances(self) -> np.ndarray:
        """[N − 1]: the chance of N slices.

        Trees of at most N levels have the series T_N = z (w + T_(N−1) / (1 − T_(N−1))) in the
        fugacity z of a fork, where w is the weight of a peak. Circles of them have −ln(1 − T_N).
        """
        from scipy.signal import lfilter  # It takes a second to import.

        peak = math.exp(-self.rigidity)
        # At this fugacity the coefficients neither overflow nor vanish.
        z = 1 / (1 + math.sqrt(peak)) ** 2
        one = np.eye(1, self.forks + 1)[0]
        forests = one
        up_to = [0.0]
        for _ in range(self.forks):
            trees = z * np.append(0, (forests + (peak - 1) * one)[:-1])
            forests = lfilter([1.0], one - trees, one)
            up_to.append(float(np.arange(self.forks + 1) * trees @ forests[::-1]))
            if up_to[-1] - up_to[-2] < _NEGLIGIBLE * up_to[-1]:
                break
        chances = np.diff(up_to).clip(0) / up_to[-1]
        return np.pad(chances, (0, self.forks - len(chances)))

    @cached_property
    def exact(self) -> dict[str, float | np.ndarray]:
        """By observable, for those that have a closed form."""
        counts = np.arange(1, self.forks + 1)
        variance_by_peaks = (self.forks - counts) * (self.forks + 1) / (6 * (counts + 1))
        return {
            "forks": float(self.forks),
            "slices": float(self.slice_chances @ counts),
            "slices_distribution": self.slice_chances,
            "peaks": float(self.peak_chances @ counts),
            "time_variance": float(self.peak_chances @ variance_by_peaks),
        }


def sampling_seconds(forks: int, samples: int) -> float:
    """A forecast for ``FixedVolumeSamples``."""
    return _SECONDS_PER_FORK * min(samples * forks, _MOST_SAMPLED_FORKS)


class FixedVolumeSamples:
    """Independent triangulations. They are drawn without rigidity, and weighted to it."""

    def __init__(self, ensemble: FixedVolume, samples: int, seed: int, progress: Progress) -> None:
        self._forks = ensemble.forks
        rng = np.random.default_rng(seed)
        solutions = _solutions(ensemble.forks)
        shares = softmax([solution.log_partition_function for solution in solutions])
        counts = rng.multinomial(min(samples, _MOST_SAMPLED_FORKS // self._forks), shares)
        self._parts = []
        for done, (solution, count) in enumerate(zip(solutions, counts), 1):
            if count:
                lengths = np.empty((count, solution.measure.slices), np.int32)
                bands = np.zeros((count, self._forks), np.int32)
                DirectSampler(length_sampler(solution), "cylinder", rng).fill(lengths, bands)
                flat = FlatTriangulations(lengths, bands, "cylinder", DEFAULT_RADIUS, rng)
                self._parts.append(flat)
            progress("Monte Carlo", done, len(solutions))
        self._lengths = np.concatenate([self._padded(flat.lengths) for flat in self._parts])
        self.slices = np.count_nonzero(self._lengths, axis=1)
        peaks = np.concatenate([PEAKS.measure(flat) for flat in self._parts])
        self._chances = softmax(-ensemble.rigidity * peaks)
        self._is_reweighted = bool(ensemble.rigidity)

    @property
    def effective_samples(self) -> float:
        """The number of unweighted samples that would give the same errors."""
        return float(1 / (self._chances @ self._chances))

    @property
    def slice_chances(self) -> np.ndarray:
        """[N − 1]: the chance of N slices."""
        return np.bincount(self.slices - 1, self._chances, self._forks)

    def _padded(self, lengths: np.ndarray) -> np.ndarray:
        return np.pad(lengths.astype(np.int16), ((0, 0), (0, self._forks - lengths.shape[1])))

    def estimate(self, name: str, slices: int | None = None) -> Estimate:
        """Over all samples, or over those with this number of slices."""
        observable = OBSERVABLES[name]
        chances = self._chances if slices is None else self._chances * (self.slices == slices)
        chances = chances / chances.sum()
        record = self._lengths
        if observable.recorder:
            record = np.concatenate([observable.recorder.measure(flat) for flat in self._parts])
        longest = min(self._forks, LONGEST_LOOP)
        mean = partial(mean_of, chances)
        values = observable.value(Samples(self._lengths, "cylinder", mean, record, longest))
        effective = 1 / (chances @ chances)
        error = np.sqrt(mean_of(chances**2, (values - mean(values)) ** 2))
        estimate = Estimate(
            mean(values), np.maximum(error, UNSEEN_EVENTS / effective), effective_samples=effective
        )
        if self._is_reweighted and effective < _LEAST_REWEIGHTED_SAMPLES:
            return replace(
                estimate, caveat="too few samples are left after weighting to the rigidity"
            )
        return estimate


def _solutions(forks: int) -> list[ExactSolution]:
    """For one slice, two, and so on, until more would add nothing."""
    solutions = []
    largest = -math.inf
    for slices in range(1, forks + 1):
        solutions.append(exact_solution(slices, forks=forks))
        log_weight = solutions[-1].log_partition_function
        largest = max(largest, log_weight)
        if log_weight < largest + math.log(_NEGLIGIBLE):
            break
    return solutions
