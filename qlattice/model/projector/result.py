"""Pure estimates from populations of walkers, after Calandra Buonaura and Sorella (1998).

Keeping a population at a fixed size biases it. Weighting each moment by the growth that was taken
out over a *horizon* of time around it removes that bias. Weighting each walker by its descendants
one horizon later (forward walking) turns the mixed estimate into the pure one. Both are exact only
for a long horizon, so it is doubled until the estimate stands still, and the last change is added
to the error.

Every population counts equally. Weights by precision would favour the narrowest guide, which is the
one that is most likely to be wrong.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from qlattice.classical.convergence import TOO_MANY_GEOMETRIES, rarity_caveat
from qlattice.classical.estimators import Options
from qlattice.classical.geometry_observables import GeometryValues
from qlattice.classical.observables import ObservableLike, Shape
from qlattice.classical.statistics import MAX_R_HAT, UNSEEN_EVENTS, Estimate, estimate_series
from qlattice.display import Table, with_error
from qlattice.errors import QlatticeWarning
from qlattice.geometry.encoding import DecodedShots
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shots import encoding_of
from qlattice.model.projector.population import History

HORIZONS = (2, 4, 8, 16)
"""In records, which are at least one unit of imaginary time apart."""
# An estimate stands still if doubling the horizon changes it by fewer errors than this.
_STILL_SIGMAS = 2.5
# With fewer, a handful of moments or of families decide the estimate, and its error is a guess.
_LEAST_EVEN_SHARE = 0.25
_LEAST_FAMILIES = 2.0
# Populations that agree scatter this many times more than their errors about once in 300 runs.
_MOST_SCATTER = 2.0
# The local energy is summed in double precision, over many jumps.
_ROUNDING = 1e-10
_DISAGREE = "populations with different guides and starts disagree"
_CHANGING = "it still changes with the horizon"
# A walker stays on a geometry for several records, so far fewer are met just once than by shots.
_MOST_MET_ONCE = 0.002


class ProjectorResult:
    """Estimates for the ground state. Its measure is "as measured", and not that of CDT."""

    def __init__(
        self, lattice: ForkLattice, history: History, seed: int, fixed_lengths: bool, doubt: str
    ) -> None:
        self.lattice = lattice
        self.seed = seed
        self._has_fixed_lengths = fixed_lengths
        self._history = history
        self._doubt = doubt
        growth = history.log_growth - history.log_growth.mean(axis=(1, 2), keepdims=True)
        self._growth = growth.reshape(len(growth), -1).cumsum(axis=1).reshape(growth.shape)
        self._measured = slice(HORIZONS[-1], growth.shape[1] - HORIZONS[-1])

    @property
    def samples(self) -> int:
        """The number of walkers in all the records that are measured."""
        return self._history.parents[:, self._measured].size

    def has_settled(self) -> bool:
        """Whether the populations agree, and no longer drift, in the main observables."""
        main = ("forks", "volume_profile", "curvature", "length_covariance")
        estimates = [self._energy, *(self._estimate(name, Options()) for name in main)]
        return not any(
            estimate.caveat in (_DISAGREE, _CHANGING) or np.any(estimate.r_hat > MAX_R_HAT)
            for estimate in estimates
        )

    def estimate(self, name: ObservableLike, *, warn: bool = True, **options: Any) -> Estimate:
        """Of "energy", or as ``Ensemble.estimate``; with a warning if it has not converged."""
        label = getattr(name, "__name__", name)
        name = name.strip().lower() if isinstance(name, str) else cache(name)
        estimate = self._energy if name == "energy" else self._estimate(name, Options(**options))
        # Populations that differ in the energy are not all in the ground state.
        shared_doubt = self._doubt or (_DISAGREE if self._energy.caveat == _DISAGREE else "")
        estimate = replace(estimate, caveat=shared_doubt or estimate.caveat)
        if warn and not estimate.converged:
            cause = estimate.caveat or "the populations are too slow, or disagree"
            warnings.warn(
                f"{label} has not converged ({cause}); raise walkers and duration",
                QlatticeWarning,
                stacklevel=2,
            )
        return estimate

    @cached_property
    def _energy(self) -> Estimate:
        estimate = self._estimate("energy", Options())
        return replace(estimate, error=np.hypot(estimate.error, _ROUNDING * estimate.mean))

    def _estimate(self, name: ObservableLike, options: Options) -> Estimate:
        by_horizon = [self._series(name, horizon, options) for horizon in HORIZONS]
        components = by_horizon[0][0, 0].size
        if components == 0:
            nothing = by_horizon[0][0, 0]
            return Estimate(nothing, nothing, effective_samples=self.samples)
        # Among many components, some are always far out by chance.
        sigmas = max(_STILL_SIGMAS, np.sqrt(2 * np.log(components)) + 0.8)
        changes = [estimate_series(later - earlier) for earlier, later in pairwise(by_horizon)]
        is_still = [bool(np.all(abs(c.mean) <= sigmas * c.error + 1e-12)) for c in changes]
        first = is_still.index(True) if any(is_still) else len(changes) - 1
        estimate = _over_populations(by_horizon[first + 1], _MOST_SCATTER * sigmas / _STILL_SIGMAS)
        caveat = estimate.caveat or self._caveat(name, HORIZONS[first + 1], options)
        if not any(is_still):
            caveat = caveat or _CHANGING
        error = np.hypot(estimate.error, changes[first].mean)
        if name != "energy" and not self._is_constant(name):
            # Any one component may rest on events that were too rare to be met.
            error = np.hypot(error, UNSEEN_EVENTS / self.samples)
        return replace(estimate, error=error, caveat=caveat)

    def _shifted(self, records: np.ndarray, shift: int) -> np.ndarray:
        return records[:, self._measured.start + shift : self._measured.stop + shift]

    def _corrections(self, before: int, after: int) -> np.ndarray:
        """[population, record, generation], with a mean of 1 in each population."""
        logarithms = self._shifted(self._growth, after) - self._shifted(self._growth, -before)
        corrections = np.exp(logarithms - logarithms.max(axis=(1, 2), keepdims=True))
        return corrections / corrections.mean(axis=(1, 2), keepdims=True)

    @cached_property
    def _weights(self) -> dict[int, np.ndarray]:
        """By horizon: [population, record, walker]."""
        parents = self._history.parents
        offsets = np.arange(parents[..., 0].size).reshape(*parents.shape[:2], 1) * parents.shape[2]
        places = (parents + offsets).ravel()
        descendants = np.ones(parents.shape)
        found = {}
        for horizon in range(1, HORIZONS[-1] + 1):
            summed = np.bincount(places, descendants.ravel(), parents.size).reshape(parents.shape)
            descendants = np.roll(summed, -1, axis=1)
            if horizon in HORIZONS:
                corrections = self._corrections(horizon, horizon)[..., -1:]
                found[horizon] = descendants[:, self._measured] * (corrections + 1e-300)
        return found

    @cached_property
    def _is_counted(self) -> np.ndarray:
        """Only the walkers that leave descendants count."""
        return self._weights[HORIZONS[0]] > 0

    @cached_property
    def _decoded(self) -> DecodedShots:
        arrays = self._history.arrays[:, self._measured]
        return encoding_of(self.lattice).decode_packed(arrays[self._is_counted])

    @cached_property
    def _values(self) -> GeometryValues:
        return GeometryValues(self._decoded)

    def _sums(
        self, name: ObservableLike, horizon: int, options: Options
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weighted sum of an observable at each record, and the sum of the weights."""
        if name == "energy":
            weights = self._corrections(horizon, 0)
            energies = self._history.energies[:, self._measured]
            return (weights * energies).sum(axis=2), weights.sum(axis=2)
        weights = self._weights[horizon]
        counted = weights[self._is_counted]
        geometry = self._decoded.geometry
        chances = np.bincount(geometry, counted, len(self._decoded.examples)) / counted.sum()
        values = self._values.of(name, chances, options)[geometry]
        first_of_record = np.append(0, self._is_counted.sum(axis=2).cumsum()[:-1])
        sums = np.add.reduceat((values.T * counted).T, first_of_record)
        return sums.reshape(*weights.shape[:2], *values.shape[1:]), weights.sum(axis=2)

    def _series(self, name: ObservableLike, horizon: int, options: Options) -> np.ndarray:
        """[population, record, ...]: a population's ratio of sums, and its first-order change."""
        sums, weights = self._sums(name, horizon, options)
        weights = weights.reshape(*weights.shape, *[1] * (sums.ndim - 2))
        typical_weight = weights.mean(axis=1, keepdims=True)
        means = sums.mean(axis=1, keepdims=True) / typical_weight
        return means + (sums - means * weights) / typical_weight

    def _caveat(self, name: ObservableLike, horizon: int, options: Options) -> str:
        corrections = self._corrections(horizon, 0 if name == "energy" else horizon)
        if 1 / np.mean(corrections**2) < _LEAST_EVEN_SHARE:
            return "the bias of the population is too large to remove"
        if name == "energy":
            return ""
        weights = self._weights[horizon]
        shares = weights / weights.sum(axis=2, keepdims=True)
        if np.mean(1 / (shares**2).sum(axis=2)) < _LEAST_FAMILIES:
            return "too few families of walkers survive"
        met = np.bincount(self._decoded.geometry)
        observable = self._values.find(name)
        if observable.shortfall and np.sum(met == 1) > _MOST_MET_ONCE * met.sum():
            return TOO_MANY_GEOMETRIES
        if self._is_constant(name):
            return ""
        return rarity_caveat(observable, self._values.of(name, met / met.sum(), options), met)

    def _is_constant(self, name: ObservableLike) -> bool:
        shape = Shape(self.lattice.slices, self.lattice.topology)
        return self._has_fixed_lengths or self._values.find(name).is_constant(shape)

    def table(self, names: list[str] | None = None) -> Table:
        """The estimates, one row for each component."""
        rows = []
        for name in names or ["energy", "forks", "volume_profile"]:
            estimate = self.estimate(name, warn=False)
            errors = np.asarray(estimate.error)
            has_converged = "yes" if estimate.converged else "NO"
            for index, mean in np.ndenumerate(estimate.mean):
                label = f"{name}{list(index) or ''}"
                rows.append([label, with_error(mean, float(errors[index])), has_converged])
        title = f"Quantum Monte Carlo of the ground state on {self.lattice} (measure: as measured)"
        return Table(title, ["observable", "mean", "converged"], rows)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _over_populations(series: np.ndarray, most_scatter: float) -> Estimate:
    """The error is never below the scatter of the populations, which must fit their own errors."""
    means = series.mean(axis=1, keepdims=True)
    scatter = means[:, 0].std(axis=0, ddof=1) / np.sqrt(len(series))
    within = estimate_series(series - means).error
    estimate = estimate_series(series)
    disagree = np.any(scatter > most_scatter * within + _ROUNDING * abs(estimate.mean) + 1e-14)
    error = np.maximum(estimate.error, scatter)
    return replace(estimate, error=error, caveat=_DISAGREE if disagree else "")
