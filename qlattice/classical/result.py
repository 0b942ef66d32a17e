"""The samples of a Monte Carlo run."""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.classical.bands import unflatten
from qlattice.classical.convergence import judged_by_movement, stuck_caveat, with_unseen_events
from qlattice.classical.estimators import LONGEST_LOOP, Samples
from qlattice.classical.measure import Measure
from qlattice.classical.observables import (
    OBSERVABLES,
    Observable,
    Shape,
    names_in_chains,
    slice_length,
)
from qlattice.classical.statistics import Estimate, estimate_series
from qlattice.display import Table, with_error
from qlattice.errors import InputError, QlatticeWarning, suggestion
from qlattice.geometry.triangulation import Triangulation

LENGTHS = "volume_profile"
"""The record that every run keeps."""
GEOMETRY = "geometry"
"""The record of whole triangulations, which is no observable."""


def _mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=(0, 1))


@names_bad_arguments
@dataclass(frozen=True, repr=False)
class MonteCarloResult:
    """The samples that ``monte_carlo`` took. Their measure is that of CDT.

    Attributes:
        measure: The ensemble that was sampled.
        records: What was measured, by name, each with the shape (chains, samples, ...).
        seed: The seed that gives these samples again.
        own: The names of the user's own observables.
    """

    measure: Measure
    records: dict[str, np.ndarray]
    seed: int
    own: tuple[str, ...] = ()

    @property
    def samples(self) -> int:
        """The number of samples in all chains together."""
        return self.records[LENGTHS][..., 0].size

    @property
    def observables(self) -> list[str]:
        """The names of the main observables of the slice lengths, and of all that were recorded."""
        listed = [name for name, x in OBSERVABLES.items() if x.is_always_listed]
        return [name for name in dict.fromkeys([*listed, *self.records]) if name != GEOMETRY]

    def _find(self, name: str) -> Observable:
        if name in self.own or (name == GEOMETRY and name in self.records):
            return Observable(name)
        observable = slice_length(name, self.measure.slices)
        if name in names_in_chains():
            observable = OBSERVABLES[name]
        if observable and (name in self.records or not observable.recorder):
            return observable
        cure = "add it to observables"
        if not observable and name != GEOMETRY:
            cure = suggestion(name, dict.fromkeys([*self.observables, *names_in_chains()]))
        raise InputError(f"{name!r} was not measured; {cure}")

    def _values(self, observable: Observable, longest: int) -> np.ndarray:
        lengths = self.records[LENGTHS]
        record = self.records.get(observable.name, lengths)
        return observable.value(Samples(lengths, self.measure.topology, _mean, record, longest))

    def series(self, name: str, *, longest: int = LONGEST_LOOP) -> np.ndarray:
        """The values behind an observable, sample by sample.

        Args:
            name: One that was recorded, or one that follows from the slice lengths.
            longest: The last length in the table of "loop_propagator".

        Returns:
            An array of shape (chains, samples, ...).

        Raises:
            InputError: If the observable was not measured.
        """
        if name in self.records:
            return self.records[name]
        return self._values(self._find(name), longest)

    def estimate(self, name: str, *, warn: bool = True, longest: int = LONGEST_LOOP) -> Estimate:
        """An observable's mean, with an error that allows for autocorrelation.

        Args:
            name: One that was recorded, or one that follows from the slice lengths.
            warn: Whether to give a ``QlatticeWarning`` if the chains have not converged.
            longest: The last length in the table of "loop_propagator".

        Returns:
            The mean and its error, and whether it has converged.

        Raises:
            InputError: If the observable was not measured.
        """
        observable = self._find(name)
        values = self._values(observable, longest)
        estimate = estimate_series(values)
        if name in self.own or not self._is_constant(observable):
            estimate = judged_by_movement(observable, estimate, self.records.get(name, values))
            error = with_unseen_events(observable, estimate.error, self.samples)
            estimate = replace(estimate, error=error)
            if not estimate.caveat and not self._is_constant(OBSERVABLES[LENGTHS]):
                estimate = replace(estimate, caveat=stuck_caveat(self.records[LENGTHS]))
        if warn and not estimate.converged:
            cause = estimate.caveat or (
                f"R-hat {np.max(estimate.r_hat):.2f}, "
                f"{np.min(estimate.effective_samples):.0f} effective samples"
            )
            warnings.warn(
                f"{name} has not converged ({cause}); take more samples",
                QlatticeWarning,
                stacklevel=3,
            )
        return estimate

    def _is_constant(self, observable: Observable) -> bool:
        measure = self.measure
        has_one_fork_a_slice = measure.cap == measure.slices
        fixed_lengths = measure.cap == measure.least_forks
        shape = Shape(measure.slices, measure.topology, fixed_lengths, bool(measure.forks))
        return has_one_fork_a_slice or observable.is_constant(shape)

    def geometry_counts(self) -> Counter[Triangulation]:
        """How often each geometry was met.

        Returns:
            The number of samples, by triangulation.

        Raises:
            InputError: If "geometry" was not among the observables.
        """
        slices = self.measure.slices
        tally = Counter[Triangulation]()
        rows = np.concatenate([self.series(LENGTHS), self.series(GEOMETRY)], axis=-1)
        distinct = Counter(row.tobytes() for row in rows.reshape(self.samples, -1))
        for data, count in distinct.items():
            row = np.frombuffer(data, rows.dtype)
            tally[unflatten(row[:slices], row[slices:], self.measure.topology)] += count
        return tally

    def table(self, names: list[str] | None = None) -> Table:
        """The estimates, with one row for each component.

        Args:
            names: The observables to show; by default the volume and its profile.

        Returns:
            A table that prints as text, and shows as HTML in a notebook.
        """
        rows = []
        for name in names or ["forks", LENGTHS]:
            estimate = self.estimate(name)
            is_histogram = self._find(name).is_histogram
            columns = map(np.ravel, estimate.to_dict().values())
            for index, *numbers in zip(np.ndindex(np.shape(estimate.mean)), *columns):
                mean, error, time, r_hat, effective = numbers
                if is_histogram and not mean:
                    continue
                value = with_error(mean, error)
                if estimate.caveat:
                    value += " (not converged)"
                label = f"{name}{list(index) or ''}"
                rows.append([label, value, f"{time:.1f}", f"{r_hat:.3f}", f"{effective:,.0f}"])
        header = ["observable", "mean", "autocorr. time", "R-hat", "effective samples"]
        return Table(f"Monte Carlo, {self.samples:,} samples (measure: CDT)", header, rows)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()
