"""Shots of a triangle ring against CDT at the same volume, from Monte Carlo and closed forms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np

from qlattice.analysis.distances import distances_of, measured_distribution
from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.result import Compared, Findings, Verdict
from qlattice.analysis.verdict import compared, limit_for, plain_checks, verdict_of
from qlattice.classical.fixed_volume import FixedVolume, FixedVolumeSamples
from qlattice.classical.observables import OBSERVABLES
from qlattice.classical.statistics import MIN_EFFECTIVE_SAMPLES, Estimate
from qlattice.display import Progress

NEAR_SHARE = 0.1
"""A quench has come near CDT if no main observable is further off than this."""
# The commonest numbers of slices are also compared one by one, if they have enough shots.
_COMMONEST = 3
_LEAST_SHOTS = 400
_AT_FIXED_SLICES = ("peaks", "time_variance")


class RingComparison:
    """The classical sides for one volume and rigidity."""

    def __init__(self, cdt: FixedVolume, samples: int, seed: int, progress: Progress) -> None:
        self._cdt = cdt
        self._sampled = FixedVolumeSamples(cdt, samples, seed, progress)

    def _compared(
        self, label: str, quantum: Estimate, sampled: Estimate, shots: float, is_main: bool
    ) -> dict[str, Compared]:
        exact = self._cdt.exact.get(label)
        entries = dict(compared(label, quantum, sampled, exact, shots, is_main))
        if sampled.caveat:
            for entry in entries.values():
                entry.monte_carlo_converged = False
                entry.standard_errors = entry.standard_errors | {"monte_carlo": None}
        return entries

    def _entries(
        self, estimates: Mapping[str, Estimate], shots: float, main: Sequence[str]
    ) -> dict[str, Compared]:
        entries: dict[str, Compared] = {}
        for name, estimate in estimates.items():
            if OBSERVABLES[name].in_chains:
                sampled = self._sampled.estimate(name)
                entries |= self._compared(name, estimate, sampled, shots, name in main)
        return entries

    def _at_fixed_slices(self, ensemble: Ensemble, slices: np.ndarray) -> dict[str, Compared]:
        """Given N, the shots are the ensemble of ``monte_carlo(N, forks=F)``."""
        entries: dict[str, Compared] = {}
        commonest = np.argsort(-np.bincount(slices, ensemble.weights), kind="stable")[:_COMMONEST]
        for count in sorted(commonest.tolist()):
            given = copy(ensemble)
            given.counts = ensemble.counts * (slices == count)
            given.weights = ensemble.weights * (slices == count)
            shots = given.effective_shots
            if shots < _LEAST_SHOTS or np.sum(self._sampled.slices == count) < _LEAST_SHOTS:
                continue
            for name in _AT_FIXED_SLICES:
                label = f"{name}_with_{count}_slices"
                sampled = self._sampled.estimate(name, count)
                entries |= self._compared(label, given.estimate(name), sampled, shots, True)
        return entries

    def _slices_distributions(
        self, ensemble: Ensemble, slices: np.ndarray, inflation: float
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        found, steps = measured_distribution(ensemble, slices, self._cdt.forks + 1, inflation)
        found["monte_carlo"] = np.append(0, self._sampled.slice_chances)
        found["exact"] = np.append(0, self._cdt.slice_chances)
        return found, steps

    def of_path_integral(
        self, ensemble: Ensemble, estimates: Mapping[str, Estimate], inflation: float, noisy: bool
    ) -> Findings:
        """``inflation`` is the factor by which mitigation raises the variance of the shots."""
        main = ensemble.decoded.encoding.main_observables
        shots = ensemble.effective_shots / inflation
        slices = np.count_nonzero(ensemble.decoded.slice_lengths, axis=1)
        entries = self._entries(estimates, shots, main)
        if not noisy:
            entries |= self._at_fixed_slices(ensemble, slices)
        sides, steps = self._slices_distributions(ensemble, slices, inflation)
        step = 1 / self._sampled.effective_samples
        by_side = distances_of(sides["quantum"], sides["monte_carlo"], sides["exact"], steps, step)
        if not entries[main[0]].monte_carlo_converged:
            del by_side["monte_carlo"]
        distances = {"slices": by_side}
        enough = shots >= MIN_EFFECTIVE_SAMPLES and all(estimates[x].converged for x in main)
        return Findings(
            comparison=entries,
            distances=distances,
            slices_distribution={side: chances.tolist() for side, chances in sides.items()},
            verdict=verdict_of(entries, distances, enough),
        )

    def of_late_times(
        self, estimates: Sequence[Mapping[str, Estimate]], last: Ensemble, when: str, is_free: bool
    ) -> Findings:
        """``estimates`` are those of the late snapshots, and ``when`` says in words which."""
        main = last.decoded.encoding.main_observables
        averages = {name: _time_average([found[name] for found in estimates]) for name in main}
        entries = self._entries(averages, len(estimates) * last.effective_shots, main)
        slices = np.count_nonzero(last.decoded.slice_lengths, axis=1)
        sides, _ = self._slices_distributions(last, slices, 1.0)
        return Findings(
            comparison=entries,
            slices_distribution={side: chances.tolist() for side, chances in sides.items()},
            verdict=_relaxation_verdict(entries, when, is_free, len(estimates) > 1),
        )


def _time_average(series: Sequence[Estimate]) -> Estimate:
    """Its error is that of the swings between snapshots, or their own errors if those are more."""
    means = np.array([x.mean for x in series], float)
    own = np.mean([x.error**2 for x in series])
    swings = means.var(ddof=1) if len(means) > 1 else 0.0
    return Estimate(float(means.mean()), float(np.sqrt(max(own, swings) / len(means))))


def _relaxation_verdict(
    entries: Mapping[str, Compared], when: str, is_free: bool, is_average: bool
) -> Verdict:
    """A finite ring never settles, so the outcome is never "agree"."""
    shares = {name: x.quantum.mean / x.exact - 1 for name, x in entries.items() if x.exact}
    sizes = ", ".join(f"{name} {share:+.1%}" for name, share in shares.items())
    is_near = max(map(abs, shares.values())) <= NEAR_SHARE
    outcome = "inconclusive"
    text = f"{when.capitalize()}, the quench differs from CDT by: {sizes}. "
    if not is_free:
        text += "Only a quench with no rigidity and no other terms is expected to relax to CDT."
    elif not is_near:
        text += f"It has not come within {NEAR_SHARE:.0%} of CDT; a longer time may bring it there."
    elif not is_average:
        text += "One time can be near by chance; take more snapshots."
    else:
        outcome = "approximate"
        text += "It has relaxed to near CDT. A finite ring goes on swinging, so no limit is exact."
    checks = plain_checks(entries)
    return Verdict(
        outcome=outcome,
        text=text,
        largest_standard_errors=max(checks).standard_errors,
        limit=limit_for(len(checks)),
    )
