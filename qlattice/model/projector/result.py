"""Pure estimates from populations of walkers, after Calandra Buonaura and Sorella (1998).

Keeping a population at a fixed size biases it. Weighting each moment by the growth that was taken
out over a *window* of time around it removes that bias. Weighting each walker by its descendants a
window later (forward walking) turns the mixed estimate into the pure one. Both are exact only for a
long window, so the window is doubled until the estimate stands still, and the last change is added
to the error.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from qlattice.classical.convergence import is_constant, rarity_caveat
from qlattice.classical.geometry_observables import GeometryValues, Observable, Options
from qlattice.classical.statistics import Estimate, estimate_series
from qlattice.display import Table, with_error
from qlattice.errors import QlatticeWarning
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shots import DecodedShots, decode_packed

WINDOWS = (2, 4, 8, 16)
"""In records, of which there is one for each unit of imaginary time."""
_STILL_SIGMAS = 2.5
# With fewer, a handful of moments or of families decide the estimate, and its error is a guess.
_LEAST_EVEN_SHARE, _LEAST_FAMILIES = 0.25, 2.0


@dataclass(frozen=True)
class History:
    """Each array begins with the axes (population, record)."""

    arrays: np.ndarray
    """The packed array of each walker."""
    parents: np.ndarray
    """For each walker, its ancestor at the record before."""
    log_growth: np.ndarray
    """Of the population's weight, over each generation since the record before."""
    energies: np.ndarray
    """The mixed estimate at the end of each of those generations."""


class GroundStateResult:
    """Estimates for the ground state. Its measure is "as measured", and not that of CDT."""

    def __init__(
        self, lattice: ForkLattice, history: History, seed: int, fixed_lengths: bool
    ) -> None:
        self._has_fixed_lengths = fixed_lengths
        self.lattice, self._history, self.seed = lattice, history, seed
        growth = history.log_growth - history.log_growth.mean()
        self._growth = growth.reshape(len(growth), -1).cumsum(axis=1).reshape(growth.shape)
        self._measured = slice(WINDOWS[-1], growth.shape[1] - WINDOWS[-1])

    @property
    def samples(self) -> int:
        return self._history.parents[:, self._measured].size

    def _shifted(self, records: np.ndarray, shift: int) -> np.ndarray:
        return records[:, self._measured.start + shift : self._measured.stop + shift]

    def _corrections(self, before: int, after: int) -> np.ndarray:
        """[population, record, generation]."""
        logarithms = self._shifted(self._growth, after) - self._shifted(self._growth, -before)
        return np.exp(logarithms - logarithms.max())

    @cached_property
    def _weights(self) -> dict[int, np.ndarray]:
        """By window: [population, record, walker]."""
        parents, found = self._history.parents, {}
        offsets = np.arange(parents[..., 0].size).reshape(*parents.shape[:2], 1) * parents.shape[2]
        places, descendants = (parents + offsets).ravel(), np.ones(parents.shape)
        for window in range(1, WINDOWS[-1] + 1):
            summed = np.bincount(places, descendants.ravel(), parents.size).reshape(parents.shape)
            descendants = np.roll(summed, -1, axis=1)
            if window in WINDOWS:
                found[window] = (
                    descendants[:, self._measured] * self._corrections(window, window)[..., -1:]
                )
        return found

    @cached_property
    def _decoded(self) -> DecodedShots:
        """Only the walkers that leave descendants count."""
        return decode_packed(
            self.lattice, self._history.arrays[:, self._measured][self._weights[WINDOWS[0]] > 0]
        )

    @cached_property
    def _values(self) -> GeometryValues:
        return GeometryValues(self._decoded)

    def _series(
        self, name: Observable, window: int, options: Options
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weighted sum of an observable at each record, and the sum of the weights."""
        if name == "energy":
            weights = self._corrections(window, 0)
            return (weights * self._history.energies[:, self._measured]).sum(axis=2), weights.sum(
                axis=2
            )
        weights, counted, decoded = (
            self._weights[window],
            self._weights[WINDOWS[0]] > 0,
            self._decoded,
        )
        own = weights[counted]
        p = np.bincount(decoded.geometry, own, len(decoded.examples)) / own.sum()
        values = self._values.of(name, p, options)[decoded.geometry]
        starts = np.append(0, counted.sum(axis=2).cumsum()[:-1])
        sums = np.add.reduceat((values.T * own).T, starts)
        return sums.reshape(*weights.shape[:2], *values.shape[1:]), weights.sum(axis=2)

    def estimate(self, name: Observable, *, warn: bool = True, **options: Any) -> Estimate:
        """Of "energy", or as ``Ensemble.estimate``; with a warning if it has not converged."""
        label = getattr(name, "__name__", name)
        name = name.strip().lower() if isinstance(name, str) else cache(name)
        series, given = [], Options(**options)
        for window in WINDOWS:
            sums, weights = self._series(name, window, given)
            weights, mean = (
                weights.reshape(*weights.shape, *[1] * (sums.ndim - 2)),
                sums.sum(axis=(0, 1)) / weights.sum(),
            )
            series.append(mean + (sums - mean * weights) / weights.mean())
        if np.size(mean) == 0:
            return Estimate(mean, mean, effective_samples=self.samples)
        changes = [estimate_series(later - earlier) for earlier, later in pairwise(series)]
        # Among many components, some are always that far out by chance.
        sigmas = max(_STILL_SIGMAS, np.sqrt(2 * np.log(np.size(mean))) + 0.8)
        still = [bool(np.all(abs(c.mean) <= sigmas * c.error + 1e-12)) for c in changes]
        first = still.index(True) if any(still) else len(still) - 1
        estimate = estimate_series(series[first + 1])
        caveat = (
            self._caveat(name, WINDOWS[first + 1], given)
            if any(still)
            else "it still changes with the window"
        )
        estimate = replace(
            estimate, error=np.hypot(estimate.error, changes[first].mean), caveat=caveat
        )
        if warn and not estimate.converged:
            cause = caveat or "the populations are too slow, or disagree"
            warnings.warn(
                f"{label} has not converged ({cause}); raise walkers and duration",
                QlatticeWarning,
                stacklevel=2,
            )
        return estimate

    def _caveat(self, name: Observable, window: int, options: Options) -> str:
        corrections = self._corrections(window, window * (name != "energy"))
        if corrections.mean() ** 2 < _LEAST_EVEN_SHARE * np.mean(corrections**2):
            return "the bias of the population is too large to remove"
        if name == "energy":
            return ""
        weights = self._weights[window]
        if np.mean(weights.sum(axis=2) ** 2 / (weights**2).sum(axis=2)) < _LEAST_FAMILIES:
            return "too few families of walkers survive"
        if (
            name == "entropy"
            and np.mean(np.bincount(self._decoded.geometry)[self._decoded.geometry] == 1) > 0.002
        ):
            return "many geometries were met just once, so it is too low"
        lattice, met = self.lattice, np.bincount(self._decoded.geometry)
        is_single = lattice.columns == 1 or self._has_fixed_lengths  # One fork on each slice.
        if is_single or is_constant(name, lattice.slices, lattice.topology, False):
            return ""
        return rarity_caveat(name, self._values.of(name, met / met.sum(), options), met)

    def table(self, names: list[str] | None = None) -> Table:
        """The estimates, one row for each component."""
        rows = []
        for name in names or ["energy", "forks", "volume_profile"]:
            estimate = self.estimate(name, warn=False)
            for index, mean in np.ndenumerate(estimate.mean):
                label, error = (
                    f"{name}{list(index) or ''}",
                    float(np.asarray(estimate.error)[index]),
                )
                rows.append([label, with_error(mean, error), "yes" if estimate.converged else "NO"])
        title = f"Quantum Monte Carlo of the ground state on {self.lattice} (measure: as measured)"
        return Table(title, ["observable", "mean", "converged"], rows)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()
