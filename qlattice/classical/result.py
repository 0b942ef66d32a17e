"""The samples of a Monte Carlo run."""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.classical.bands import unflatten
from qlattice.classical.convergence import (
    is_constant,
    judged_by_movement,
    stuck_caveat,
    with_unseen_events,
)
from qlattice.classical.measure import Measure
from qlattice.classical.observables import (
    ALWAYS_LISTED,
    LONGEST_LOOP,
    NAMES,
    Lengths,
    from_lengths,
    from_record,
)
from qlattice.classical.recorders import RECORDERS
from qlattice.classical.statistics import Estimate, estimate_series
from qlattice.display import Table, with_error
from qlattice.errors import InputError, QlatticeWarning, suggestion
from qlattice.geometry.triangulation import Triangulation


def _mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=(0, 1))


@names_bad_arguments
@dataclass(frozen=True, repr=False)
class MonteCarloResult:
    """Records by name, each of shape (chains, samples, ...). Their measure is that of CDT."""

    measure: Measure
    records: dict[str, np.ndarray]
    seed: int
    own: tuple[str, ...] = ()
    """The names of the user's observables."""

    @property
    def samples(self) -> int:
        return self.records["volume_profile"][..., 0].size

    @property
    def observables(self) -> list[str]:
        return [
            name for name in dict.fromkeys([*ALWAYS_LISTED, *self.records]) if name != "geometry"
        ]

    def series(self, name: str, *, longest: int = LONGEST_LOOP) -> np.ndarray:
        """The values behind an observable, with shape (chains, samples, ...)."""
        if name not in self.records and (function := from_lengths(name, self.measure.slices)):
            lengths = self.records["volume_profile"]
            return function(Lengths(lengths, self.measure.topology, _mean, longest))
        if name not in self.records:
            cure = (
                "add it to observables"
                if name in RECORDERS
                else suggestion(name, dict.fromkeys([*self.observables, *NAMES]))
            )
            raise InputError(f"{name!r} was not measured; {cure}")
        return self.records[name]

    def estimate(self, name: str, *, warn: bool = True, longest: int = LONGEST_LOOP) -> Estimate:
        """An observable's mean and error, with a warning if the chains have not converged.

        ``longest`` is the last length in the table of "loop_propagator".
        """
        series = self.series(name, longest=longest)
        estimate = estimate_series(series if name in self.own else from_record(name, series, _mean))
        if name in self.own or not self._is_constant(name):
            estimate = judged_by_movement(name, estimate, series)
            estimate = replace(
                estimate, error=with_unseen_events(name, estimate.error, self.samples)
            )
            if not estimate.caveat and not self._is_constant("volume_profile"):
                estimate = replace(estimate, caveat=stuck_caveat(self.records["volume_profile"]))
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

    def _is_constant(self, name: str) -> bool:
        m = self.measure
        is_least = m.cap == m.least_forks
        return m.cap == m.slices or is_constant(name, m.slices, m.topology, is_least, bool(m.forks))

    def geometry_counts(self) -> Counter[Triangulation]:
        """How often each geometry was met. Needs "geometry" among the observables."""
        slices = self.measure.slices
        tally = Counter[Triangulation]()
        rows = np.concatenate([self.series("volume_profile"), self.series("geometry")], axis=-1)
        for data, count in Counter(map(np.ndarray.tobytes, rows.reshape(self.samples, -1))).items():
            row = np.frombuffer(data, rows.dtype)
            tally[unflatten(row[:slices], row[slices:], self.measure.topology)] += count
        return tally

    def table(self, names: list[str] | None = None) -> Table:
        """The estimates, one row for each component; by default the volume and its profile."""
        rows = []
        for name in names or ["forks", "volume_profile"]:
            estimate = self.estimate(name)
            for index, mean, error, time, r_hat, effective in zip(
                np.ndindex(np.shape(estimate.mean)), *map(np.ravel, estimate.to_dict().values())
            ):
                label = f"{name}{list(index) or ''}"
                if mean or name != "coordination":
                    rows.append(
                        [
                            label,
                            with_error(mean, error) + " (not converged)" * bool(estimate.caveat),
                            f"{time:.1f}",
                            f"{r_hat:.3f}",
                            f"{effective:,.0f}",
                        ]
                    )
        header = ["observable", "mean", "autocorr. time", "R-hat", "effective samples"]
        return Table(f"Monte Carlo, {self.samples:,} samples (measure: CDT)", header, rows)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()
