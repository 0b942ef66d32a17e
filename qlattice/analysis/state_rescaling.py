"""Rescale a fork lattice spin by spin, where no one array is a guide to its state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qlattice.analysis.broken_chains import (
    DOUBT_IN_THE_BREAKS,
    unbroken_chances,
    with_whole_chains,
)
from qlattice.analysis.flip_clusters import FLIPS_ON_A_LATTICE, circuit_factors
from qlattice.analysis.flipped_groups import DOUBT_IN_THE_GROUPS, Groups
from qlattice.analysis.lattice_rescaling import (
    DOUBT_IN_STRAY_FORKS,
    covariances_of_slices,
    divided,
    made_by_stray_forks,
    with_fewer_shared_flips,
)
from qlattice.analysis.spin_means import Echoed
from qlattice.analysis.spins import Spins, outer

# The echo has only the first half of the gates, so the calibration helps to place the losses.
_PLACED_BY_THE_CALIBRATION = 0.5
# The next two were set on about 300 simulated quenches of 4 to 11 qubits. Both are for each e-fold
# by which a spin shrinks.
# Errors heat a ground state, and it then loses forks as it evolves: this share of its variance.
_FORKS_LOST_TO_HEAT = 0.5
_DOUBT_IN_THE_HEAT = 0.6
# Errors leave some shots behind as a slice grows. This share of its growth is added variance.
_VARIANCE_OF_UNEVEN_GROWTH = 0.3
_DOUBT_IN_UNEVEN_GROWTH = 0.8
# Errors in making the start also spoil its phases, and so all that follows. For each e-fold that a
# spin loses there, this share of the change since time 0 is in doubt. It was set on 60 quenches.
_DOUBT_IN_THE_PHASES = 1.0


@dataclass(frozen=True)
class _Correction:
    """What is added to the spins' means and covariances, for one thing that an echo cannot see."""

    singles: np.ndarray | float
    covariances: np.ndarray | float
    doubt: float
    """As a share of it."""

    @classmethod
    def between(cls, state: Spins, other: Spins, doubt: float = 1.0) -> _Correction:
        """The one that takes the first moments to the second."""
        covariances = other.covariances() - state.covariances()
        return cls(other.singles - state.singles, covariances, doubt)

    def added_to(self, state: Spins, share: float = 1.0) -> Spins:
        """The moments with this share of it."""
        moved = state.with_singles(state.singles + share * self.singles)
        return Spins(moved.singles, moved.pairs + share * self.covariances)


def _as_exposed(singles: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Factors with the same product, dealt out by the errors in each spin's light cone."""
    return np.exp(np.log(singles).sum() * exposure / exposure.sum())


def factors_of_any_state(factors: Spins, exposure: np.ndarray) -> Spins:
    """The circuit's factors, from the echo's. Only the pattern of ``exposure`` is used."""
    own = circuit_factors(factors, FLIPS_ON_A_LATTICE)
    shifts = (_as_exposed(own.singles, exposure) / own.singles) ** _PLACED_BY_THE_CALIBRATION
    return Spins(own.singles * shifts, own.pairs * outer(shifts))


class AnyLatticeState:
    """It rescales one circuit and its folds. All factors are from ``factors_of_any_state``."""

    def __init__(self, slice_qubits: np.ndarray, shots: Echoed, factors: Spins) -> None:
        self._slice_qubits = slice_qubits
        self._shots = shots
        noisy_start = (shots.start or shots.own).moments(np.random.default_rng(0))[0]
        self._groups = Groups(noisy_start)
        of_the_start = factors.as_factors(shots.share_of_the_start)
        self._start = divided(noisy_start, of_the_start) if shots.start else None
        """The moments at time 0, if this circuit goes on from there."""

    def rescaled(self, noisy: Spins, factors: Spins) -> Spins:
        """The moments without noise."""
        state = divided(noisy, factors)
        for correction in self._corrections(state, factors):
            state = correction.added_to(state)
        return state

    def doubted(self, noisy: Spins, factors: Spins) -> list[Spins]:
        """Other answers, each with one assumption off by its standard error."""
        plain = divided(noisy, factors)
        usual = self.rescaled(noisy, factors)
        as_exposed = _as_exposed(factors.singles, self._shots.error_pattern)
        shifts = factors.singles / as_exposed
        if_as_exposed = Spins(plain.singles * shifts, plain.pairs * outer(shifts))
        if_less_shared = with_fewer_shared_flips(plain, factors).pairs - plain.pairs
        others = [
            _Correction.between(plain, if_as_exposed).added_to(usual),
            Spins(usual.singles, usual.pairs + if_less_shared),
            *(x.added_to(usual, x.doubt) for x in self._corrections(plain, factors)),
        ]
        if self._start:
            loss = -np.log(factors.singles).mean() * self._shots.share_of_the_start
            change = _Correction.between(self._start, usual)
            others.append(change.added_to(usual, _DOUBT_IN_THE_PHASES * loss))
        return others

    def _corrections(self, state: Spins, factors: Spins) -> list[_Correction]:
        start = self._start
        found = [self._for_flipped_groups(start or state, factors)]
        if self._shots.preparation.chained_sites:
            found.append(self._for_broken_chains(state, factors))
            state = found[-1].added_to(state)
        if start:
            found.append(self._for_stray_forks(state, factors, start))
            found.append(self._for_uneven_growth(state, factors, start))
        if start and self._shots.preparation.is_ground_state:
            found.append(self._for_heat(state, factors))
        return found

    def _for_broken_chains(self, state: Spins, factors: Spins) -> _Correction:
        shots = self._shots
        unbroken = unbroken_chances(factors, shots.gates, shots.preparation.chained_sites)
        whole = with_whole_chains(state, unbroken, self._slice_qubits)
        return _Correction.between(state, whole, DOUBT_IN_THE_BREAKS)

    def _for_flipped_groups(self, start: Spins, factors: Spins) -> _Correction:
        loss = -np.log(factors.singles).sum() * self._shots.share_of_the_start
        unflipped = divided(start, self._groups.factors(loss))
        return _Correction.between(start, unflipped, DOUBT_IN_THE_GROUPS)

    def _for_stray_forks(self, state: Spins, factors: Spins, start: Spins) -> _Correction:
        made = made_by_stray_forks(state.singles, factors, start.singles, self._slice_qubits)
        return _Correction(0.0, -made, DOUBT_IN_STRAY_FORKS)

    def _losses(self, factors: Spins) -> np.ndarray:
        """Of a typical spin in each slice, in e-folds."""
        return -np.log(factors.singles)[self._slice_qubits].mean(axis=1)

    def _for_uneven_growth(self, state: Spins, factors: Spins, start: Spins) -> _Correction:
        rows = self._slice_qubits
        growth = (state.occupations() - start.occupations())[rows].mean(axis=1).clip(0)
        variances = np.zeros_like(state.singles)
        variances[rows] = (_VARIANCE_OF_UNEVEN_GROWTH * self._losses(factors) * growth)[:, None]
        return _Correction(0.0, -covariances_of_slices(variances, rows), _DOUBT_IN_UNEVEN_GROWTH)

    def _for_heat(self, state: Spins, factors: Spins) -> _Correction:
        rows = self._slice_qubits
        variances = state.length_covariances(rows).diagonal().clip(0)
        losses = (1 - self._shots.share_of_the_start) * self._losses(factors)
        lost_forks = np.zeros_like(state.singles)
        lost_forks[rows] = (_FORKS_LOST_TO_HEAT * losses * variances / rows.shape[1])[:, None]
        return _Correction(-2 * lost_forks, 0.0, _DOUBT_IN_THE_HEAT)
