"""From shots, or from a simulator's whole state, to an experiment's observables."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlattice.analysis.ensemble import Ensemble, is_worth_classifying
from qlattice.classical.estimators import Options, UndefinedError
from qlattice.classical.geometry_observables import mean_of
from qlattice.classical.observables import OBSERVABLES
from qlattice.classical.statistics import Estimate
from qlattice.geometry.encoding import AS_MEASURED, Encoding
from qlattice.geometry.packing import pack_bitstrings, pack_indices
from qlattice.geometry.shots import classify_all_arrays
from qlattice.geometry.triangulation import Triangulation
from qlattice.simulation.mps.observables import MeasuredState
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.samples import Counts
from qlattice.simulation.task import Observed

# A smaller chance is what rounding leaves of an amplitude of 0.
_IMPOSSIBLE = 1e-20


@dataclass(frozen=True)
class Preparation:
    """What rescaling must know of the gates that make a lattice's state, or a quench's start."""

    label: str | None = None
    """Of the circuit that has these gates alone, if others go on to evolve the state."""
    is_ground_state: bool = False
    chained_sites: int = 0
    """The length of each slice, if it is made by ``slice_product_circuit``."""
    exact_values: Mapping[str, np.ndarray] | None = None
    """Of the observables in that state, if it is a superposition on a ring."""


@dataclass(frozen=True)
class ShotRules:
    """Which shots count, how they are weighted, and what is read from them."""

    encoding: Encoding
    measure: str = AS_MEASURED
    further_observables: tuple[str, ...] = ()
    """Beside the encoding's main ones."""
    slice_lengths: set[tuple[int, ...]] | None = None
    """The slice lengths that a shot must have, where the moves conserve them."""
    beta: float = 0.0
    start: frozenset[Triangulation] | None = None
    """For the chance of return."""
    start_bits: str | None = None
    """The one array or word from which it starts, if rescaling is to use that."""
    preparation: Preparation = Preparation()
    may_be_invalid: bool = False
    """Whether the ideal state breaks the rules, so that its plain averages are not the shots'."""

    @property
    def observables(self) -> tuple[str, ...]:
        """The names of all that are read."""
        return tuple(dict.fromkeys([*self.encoding.main_observables, *self.further_observables]))

    @property
    def correctable(self) -> list[str]:
        """Those that are means over shots, and so can be corrected for noise."""
        return [name for name in self.observables if not OBSERVABLES[name].shortfall]

    @property
    def is_unweighted(self) -> bool:
        """Whether all valid shots count alike."""
        return self.measure == AS_MEASURED and not self.beta

    @property
    def fixes_the_lengths(self) -> bool:
        """Whether every valid shot has the right slice lengths, which then need no rescaling."""
        return len(self.slice_lengths or ()) == 1

    @property
    def has_plain_averages(self) -> bool:
        """Whether without noise all shots count, and alike, so that a sum over sites stays one."""
        return self.is_unweighted and not self.may_be_invalid

    @property
    def detects_every_flip(self) -> bool:
        """Whether any one flipped bit makes a shot invalid.

        The bias of the valid shots then starts at second order in the noise, so extrapolating them
        would overshoot. All shots are extrapolated instead.
        """
        return self.encoding.ones is not None and self.has_plain_averages

    def packed_ensemble(self, packed: np.ndarray, counts: np.ndarray) -> Ensemble:
        """Of distinct packed shots, with the count of each."""
        return Ensemble(
            self.encoding,
            packed,
            counts,
            self.measure,
            slice_lengths=self.slice_lengths,
            beta=self.beta,
        )

    def ensemble(self, counts: Mapping[str, float]) -> Ensemble:
        """Of counts by bitstring."""
        packed = pack_bitstrings(counts, self.encoding.num_qubits)
        return self.packed_ensemble(packed, np.fromiter(counts.values(), float))

    def state_ensemble(self, states: np.ndarray, vector: np.ndarray) -> Ensemble:
        """Of amplitudes on some basis states."""
        return self.packed_ensemble(pack_indices(states), abs(vector) ** 2)

    def estimates(self, ensemble: Ensemble, is_exact: bool = False) -> dict[str, Estimate]:
        """Of each observable that has a value; with no error, if the chances are exact."""
        found = {}
        for name in self.observables:
            with suppress(UndefinedError):
                found[name] = ensemble.estimate(name, start=self.start)
        if is_exact:
            return {name: Estimate(x.mean, 0 * x.error) for name, x in found.items()}
        return found

    def means(self, ensemble: Ensemble) -> dict[str, np.ndarray]:
        """Of the observables that have a value, and can be corrected for noise."""
        chances = ensemble.probabilities
        found = {}
        for name in self.correctable:
            with suppress(UndefinedError):
                values = ensemble.values.of(name, chances, Options(self.start))
                found[name] = mean_of(chances, values)
        return found

    @cached_property
    def every_outcome(self) -> Ensemble:
        """With one shot of each of the 2^n outcomes, to be counted anew."""
        size = 2**self.encoding.num_qubits
        return self.packed_ensemble(pack_indices(np.arange(size)), np.ones(size))

    @cached_property
    def _all_geometries(self) -> tuple[np.ndarray, Ensemble]:
        numbers, examples = classify_all_arrays(self.encoding)
        return numbers, self.packed_ensemble(examples, np.ones(len(examples)))

    def whole_ensemble(self, chances: np.ndarray) -> Ensemble:
        """From the chance of each of the 2^n outcomes."""
        possible = chances > _IMPOSSIBLE
        if not is_worth_classifying(self.encoding, self.measure, possible):
            return self.packed_ensemble(pack_indices(np.flatnonzero(possible)), chances[possible])
        numbers, ensemble = self._all_geometries
        totals = np.zeros(len(ensemble.geometry_of_shot))
        np.add.at(totals, numbers, chances)
        return ensemble.recounted(totals)

    def of_distribution(self, label: str, chances: np.ndarray) -> Observed:
        """As an ``Observer``."""
        ensemble = self.whole_ensemble(chances)
        if not ensemble.weights.any():
            return Observed()
        return Observed({name: np.asarray(x.mean) for name, x in self.estimates(ensemble).items()})

    def of_matrix_product(
        self, label: str, state: MatrixProductState, measured: list[int], counts: Counts
    ) -> Observed:
        """Weights and most observables depend on whole geometries, and only shots can give them."""
        exact = {}
        if self.has_plain_averages:
            exact = self.encoding.state_values(MeasuredState(state, measured), self.observables)
        ensemble = self.ensemble(counts)
        sampled = self.estimates(ensemble) if ensemble.weights.any() else {}
        return Observed(exact, {name: x for name, x in sampled.items() if name not in exact})
