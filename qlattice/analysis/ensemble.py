"""Shots decoded into geometries, and weighted to a named measure."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy

import numpy as np

from qlattice.classical.geometry_observables import geometry_values
from qlattice.classical.statistics import Estimate
from qlattice.display import Table, with_error
from qlattice.errors import InputError, check_choice, check_int
from qlattice.geometry.lattice import ForkLattice, is_rooted_form
from qlattice.geometry.shots import decode_shots, pack_bitstrings, unpack_arrays
from qlattice.geometry.triangulation import Triangulation

MEASURES = {
    "as-measured": "as measured (weight 1)",
    "lattice-gas": "CDT, from the lattice gas (weight 1/(C g))",
    "rooted": "CDT, from rooted forms (weight 1/l₁)",
}
OBSERVABLES = ("forks", "volume_profile", "curvature")


class Ensemble:
    """A distribution over geometries. Build one with :meth:`from_counts`.

    Shots with an empty slice are discarded, and under the rooted measure so are those that are no
    rooted form. The CDT measures keep to ``max_forks``, by default the lattice's complete window.

    >>> Ensemble.from_counts(ForkLattice(2, 2), {"0011": 3, "0111": 1}).estimate("forks").mean
    2.25
    """

    def __init__(
        self,
        lattice: ForkLattice,
        packed: np.ndarray,
        counts: np.ndarray,
        measure: str = "as-measured",
        max_forks: int | None = None,
        slice_lengths: set[tuple[int, ...]] | None = None,
    ) -> None:
        self.lattice, self.measure = lattice, check_choice("measure", measure, MEASURES)
        self.max_forks = _window(lattice, self.measure, max_forks)
        self.decoded = decode_shots(lattice, packed)
        self.geometry_of_shot = index = self.decoded.geometry.copy()
        if self.measure == "rooted":
            index[~is_rooted_form(unpack_arrays(lattice, packed))] = -1
        if slice_lengths is not None:
            allowed = [tuple(row) in slice_lengths for row in self.decoded.slice_lengths.tolist()]
            index[~np.array([*allowed, False])[index]] = -1
        self.shot_weights = 1.0 * (self.decoded.forks <= (self.max_forks or np.inf))
        """The weight of one shot of each geometry."""
        if self.measure == "rooted":
            self.shot_weights /= self.decoded.slice_lengths[:, 0]
        elif self.measure == "lattice-gas":
            for i in np.flatnonzero(self.shot_weights).tolist():
                t = self.decoded.triangulation(i)
                self.shot_weights[i] /= t.automorphisms * lattice.multiplicity(t)
        self._count(counts)

    @classmethod
    def from_counts(
        cls,
        lattice: ForkLattice,
        counts: Mapping[str, float],
        *,
        measure: str = "as-measured",
        max_forks: int | None = None,
    ) -> Ensemble:
        """``measure`` is "as-measured", "lattice-gas" or "rooted"; see docs/model.md."""
        values = np.fromiter(counts.values(), float)
        if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
            raise InputError("the counts are empty, negative or not finite; give numbers of shots")
        return cls(lattice, pack_bitstrings(counts, lattice.num_qubits), values, measure, max_forks)

    def _count(self, counts: np.ndarray) -> None:
        self.shots = float(counts.sum())
        self.counts = np.bincount(self.geometry_of_shot + 1, counts, len(self.shot_weights) + 1)[1:]
        self.weights = self.counts * self.shot_weights

    def recounted(self, counts: np.ndarray) -> Ensemble:
        """The same arrays with other counts, without decoding them again."""
        other = copy(self)
        other._count(counts)
        return other

    @property
    def discarded_share(self) -> float:
        """Of all shots, those that break a conserved rule."""
        return max(0.0, 1 - float(self.counts.sum()) / self.shots)

    @property
    def window_share(self) -> float:
        """Of all shots, those that are valid and within ``max_forks``."""
        return float(self.counts[self.shot_weights > 0].sum()) / self.shots

    @property
    def effective_shots(self) -> float:
        squares = self.weights @ self.shot_weights
        return float(self.weights.sum() ** 2 / squares) if squares > 0 else 0.0

    @property
    def probabilities(self) -> np.ndarray:
        if self.weights.sum() <= 0:
            raise InputError(
                "no shot is a valid spacetime within the window; take more shots, "
                "or check the lattice"
            )
        return self.weights / self.weights.sum()

    def estimate(self, name: str) -> Estimate:
        """The mean and shot noise of an observable, such as "forks"; see docs/model.md."""
        p = self.probabilities
        values = geometry_values(name, self.decoded, p)
        mean = p @ values
        error = np.sqrt(abs(p * self.shot_weights) @ (values - mean) ** 2 / self.weights.sum())
        return Estimate(
            mean if mean.ndim else float(mean),
            error if mean.ndim else float(error),
            effective_samples=self.effective_shots,
        )

    def volume_distribution(self) -> np.ndarray:
        """P(F), indexed by F."""
        size = (self.max_forks or self.lattice.num_qubits) + 1
        return np.bincount(self.decoded.forks, self.probabilities, size)[:size]

    def distribution(self, most: int | None = None) -> dict[Triangulation, float]:
        """The chance of each geometry, likeliest first."""
        return {t: p for t, p, _ in self.likeliest(most)}

    def likeliest(self, most: int | None = None) -> list[tuple[Triangulation, float, float]]:
        """Geometries with their chances and the shot noise of those."""
        p = self.probabilities
        own = abs(p * self.shot_weights) / self.weights.sum()
        errors = np.sqrt((own * (1 - p) ** 2 + (own.sum() - own) * p**2).clip(0))
        order = np.argsort(-p, kind="stable")[: min(most or len(p), np.count_nonzero(p > 0))]
        return [(self.decoded.triangulation(i), float(p[i]), float(errors[i])) for i in order]

    def table(self, most: int = 10) -> Table:
        rows = [
            [str(t), str(t.forks), with_error(p, error)] for t, p, error in self.likeliest(most)
        ]
        title = f"Likeliest geometries of {self.shots:,.0f} shots, {MEASURES[self.measure]}"
        return Table(title, ["string", "forks", "probability"], rows)

    def __str__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _window(lattice: ForkLattice, measure: str, max_forks: int | None) -> int | None:
    if measure == "as-measured":
        return max_forks and check_int("max_forks", max_forks, lattice.slices)
    if lattice.complete_window is None:
        raise InputError(
            "a torus lattice holds only some tori, so it has no CDT measure; "
            "use a cylinder or a strip"
        )
    if measure == "rooted" and lattice.topology != "cylinder":
        raise InputError("only a cylinder has rooted forms; use another measure")
    if lattice.complete_window < lattice.slices:
        raise InputError(
            f"{lattice} is too narrow to hold all of the smallest strips; "
            f"use at least {lattice.slices} columns"
        )
    return check_int(
        "max_forks", max_forks or lattice.complete_window, lattice.slices, lattice.complete_window
    )
