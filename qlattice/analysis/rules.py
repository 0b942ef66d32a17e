"""From shots, or from a simulator's whole state, to an experiment's observables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlattice.analysis.ensemble import MANY_ARRAYS, OBSERVABLES, Ensemble
from qlattice.classical.geometry_observables import Options, mean_of
from qlattice.classical.statistics import Estimate
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shots import classify_all_arrays, pack_bitstrings, pack_indices
from qlattice.geometry.topology import band_count, inner_slices
from qlattice.geometry.triangulation import Triangulation
from qlattice.simulation.mps.observables import count_covariance, occupations, slice_curvature
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.samples import Counts
from qlattice.simulation.task import Observed


@dataclass(frozen=True)
class ShotRules:
    """Which shots count, how they are weighted, and what is read from them."""

    lattice: ForkLattice
    measure: str = "as-measured"
    observables: tuple[str, ...] = OBSERVABLES
    slice_lengths: set[tuple[int, ...]] | None = None
    """The slice lengths that a shot must have, where the moves conserve them."""
    beta: float = 0.0
    start: frozenset[Triangulation] | None = None
    """For the chance of return."""
    may_empty: bool = False
    """Whether the ideal state has empty slices, so that its plain averages are not the shots'."""

    @property
    def is_unweighted(self) -> bool:
        return self.measure == "as-measured" and not self.beta

    def packed_ensemble(self, packed: np.ndarray, counts: np.ndarray) -> Ensemble:
        return Ensemble(
            self.lattice,
            packed,
            counts,
            self.measure,
            slice_lengths=self.slice_lengths,
            beta=self.beta,
        )

    def ensemble(self, counts: Mapping[str, float]) -> Ensemble:
        return self.packed_ensemble(
            pack_bitstrings(counts, self.lattice.num_qubits), np.fromiter(counts.values(), float)
        )

    def state_ensemble(self, states: np.ndarray, vector: np.ndarray) -> Ensemble:
        return self.packed_ensemble(pack_indices(states), abs(vector) ** 2)

    def estimates(self, ensemble: Ensemble, is_exact: bool = False) -> dict[str, Estimate]:
        found = {name: ensemble.estimate(name, start=self.start) for name in self.observables}
        return (
            {name: Estimate(e.mean, 0 * e.error) for name, e in found.items()}
            if is_exact
            else found
        )

    def means(self, ensemble: Ensemble) -> dict[str, np.ndarray]:
        """Of the observables that can be corrected for noise, which the entropy cannot."""
        p = ensemble.probabilities
        return {
            name: mean_of(p, ensemble.values.of(name, p, Options(self.start)))
            for name in self.observables
            if name != "entropy"
        }

    @cached_property
    def every_array(self) -> Ensemble:
        size = 2**self.lattice.num_qubits
        return self.packed_ensemble(pack_indices(np.arange(size)), np.ones(size))

    @cached_property
    def _all_geometries(self) -> tuple[np.ndarray, Ensemble]:
        numbers, examples = classify_all_arrays(self.lattice)
        return numbers, self.packed_ensemble(examples, np.ones(len(examples)))

    def whole_ensemble(self, chances: np.ndarray) -> Ensemble:
        """From the chance of each of the 2^n arrays."""
        possible = chances > 1e-20
        if self.measure == "rooted" or np.count_nonzero(possible) < MANY_ARRAYS:
            return self.packed_ensemble(pack_indices(np.flatnonzero(possible)), chances[possible])
        numbers, ensemble = self._all_geometries
        totals = np.zeros(len(ensemble.geometry_of_shot))
        np.add.at(totals, numbers, chances)
        return ensemble.recounted(totals)

    def of_distribution(self, label: str, chances: np.ndarray) -> Observed:
        ensemble = self.whole_ensemble(chances)
        if not ensemble.weights.any():
            return Observed()
        return Observed({name: np.asarray(e.mean) for name, e in self.estimates(ensemble).items()})

    def of_matrix_product(
        self, label: str, state: MatrixProductState, measured: list[int], counts: Counts
    ) -> Observed:
        """Weights and the entropy depend on whole geometries, and only shots can give them."""
        lattice = self.lattice
        ensemble = self.ensemble(counts)
        exact = {}
        if self.is_unweighted and not self.may_empty:
            means = occupations(state, measured).reshape(-1, lattice.slices).T
            profile = means.sum(axis=1)
            rows = inner_slices(lattice.slices, lattice.topology)
            curvature = np.sum([slice_curvature(state, lattice, measured, row) for row in rows])
            exact = {"forks": profile.sum(), "volume_profile": profile, "curvature": curvature}
            if "length_covariance" in self.observables:
                slices = [
                    dict(zip(measured[n :: lattice.slices], row)) for n, row in enumerate(means)
                ]
                pairs = range(band_count(lattice.slices, lattice.topology))
                exact["length_covariance"] = np.array(
                    [
                        count_covariance(state, slices[n], slices[(n + 1) % len(slices)])
                        for n in pairs
                    ]
                )
        sampled = self.estimates(ensemble) if ensemble.weights.any() else {}
        return Observed(exact, {name: e for name, e in sampled.items() if name not in exact})
