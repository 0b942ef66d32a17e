"""Run independent populations of walkers side by side."""

from __future__ import annotations

import secrets

import numpy as np
from threadpoolctl import threadpool_limits

from qlattice.arguments import names_bad_arguments
from qlattice.display import Progress, no_progress
from qlattice.errors import InputError, check_int
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.projector.guide import Guide
from qlattice.model.projector.result import WINDOWS, GroundStateResult, History
from qlattice.model.projector.walkers import Walk, advance
from qlattice.threads import thread_pool

MAX_RECORDED_BYTES = 2_000_000_000
DEFAULT_WALKERS, DEFAULT_DURATION = 320, 160
_LONGEST_STRING = 8
_POPULATIONS, _GENERATIONS, _BURN_IN, _SHORTEST = 8, 4, 10, 40


def check_no_sign_problem(h: Hamiltonian) -> None:
    for string in h.terms.paulis:
        if string.flips or len(string.qubits) > _LONGEST_STRING:
            raise InputError(
                f"the ground state cannot take the term {string.in_words(h.lattice)}; give only "
                f"products of Z or N on up to {_LONGEST_STRING} sites, "
                "and the hops and splits of a bond"
            )
    if (h.terms.tables * (1 - np.eye(4))).max() > 0:
        is_own = (h.bond_table() * (1 - np.eye(4))).max() > 0
        cause = f"hop = {list(h.hop)} and split = {list(h.split)}" if is_own else _added_moves(h)
        raise InputError(
            f"{cause} have a sign problem: a negative "
            "amplitude makes an element of H positive, "
            "so the ground state is no distribution to sample; give amplitudes of 0 or more"
        )


def _added_moves(h: Hamiltonian) -> str:
    bond, _ = max(h.terms.bonds(), key=lambda pair: (pair[1] * (1 - np.eye(4))).max())
    return f"the extra moves on the bond at [{bond.row + 1}, {bond.column + 1}]"


def duration_for(samples: int) -> int:
    """With the default number of walkers."""
    return max(_SHORTEST, round(samples / (_POPULATIONS * DEFAULT_WALKERS)))


@names_bad_arguments
def ground_state_monte_carlo(
    h: Hamiltonian,
    *,
    seed: int | None = None,
    walkers: int = DEFAULT_WALKERS,
    duration: int = DEFAULT_DURATION,
    progress: Progress = no_progress,
) -> GroundStateResult:
    """Sample the lowest state among the arrays that the moves reach from the smallest spacetime.

    Args:
        walkers: In each of eight populations. More of them lower the bias that must be removed.
        duration: The imaginary time that is measured, in units of the inverse largest amplitude.

    >>> from qlattice import ActionHamiltonian, ForkLattice
    >>> h = ActionHamiltonian(ForkLattice(3, 4), kappa=-0.5)
    >>> energy = ground_state_monte_carlo(h, seed=1).estimate("energy")
    >>> bool(abs(energy.mean + 7.590227) < 4 * energy.error < 0.02)
    True
    """
    check_no_sign_problem(h)
    walkers, lattice = check_int("walkers", walkers, least=2), h.lattice
    records = check_int("duration", duration, least=_SHORTEST) + 2 * WINDOWS[-1]
    shape, size = (_POPULATIONS, records, walkers), -(-lattice.num_qubits // 8)
    if _POPULATIONS * records * walkers * (size + 80) > MAX_RECORDED_BYTES:
        raise InputError("walkers times duration would not fit in memory; lower one of them")
    used_seed = secrets.randbits(32) if seed is None else check_int("seed", seed, least=0)
    rng, guide = np.random.default_rng(used_seed), Guide(h)
    history = History(
        np.empty((*shape, size), np.uint8),
        np.empty(shape, np.int32),
        *np.empty((2, *shape[:2], _GENERATIONS)),
    )
    with thread_pool() as pool, threadpool_limits(1, "blas"):
        smallest = (np.arange(lattice.num_qubits) < lattice.slices).astype(np.uint8)
        tuned, walk = guide.tune(smallest, rng, pool, progress), guide.walk()
        populations = [
            _Population(walk, own.choice(tuned, walkers), 1 / guide.rate, own)
            for own in rng.spawn(_POPULATIONS)
        ]
        for record in range(-_BURN_IN, records):
            for number, found in enumerate(pool.map(_Population.next_record, populations)):
                for array, value in zip(vars(history).values(), found):
                    array[number, max(record, 0)] = value
            progress("Quantum Monte Carlo", record + _BURN_IN + 1, records + _BURN_IN)
    return GroundStateResult(lattice, history, used_seed, h.terms.keeps_lengths)


class _Population:
    def __init__(
        self, walk: Walk, arrays: np.ndarray, unit: float, rng: np.random.Generator
    ) -> None:
        self.walk, self.arrays, self.unit, self.rng = walk, arrays, unit, rng

    def next_record(self) -> tuple[np.ndarray, ...]:
        """The fields of a ``History``, after one unit of time."""
        count = len(self.arrays)
        parents, (growth, energies) = np.arange(count), np.empty((2, _GENERATIONS))
        for generation in range(_GENERATIONS):
            integrals, last = advance(self.walk, self.arrays, self.unit / _GENERATIONS, self.rng)
            weights = np.exp(integrals.min() - integrals)
            growth[generation] = np.log(weights.mean()) - integrals.min()
            energies[generation] = weights @ last / weights.sum()
            # Systematic resampling: each walker is copied within one of its expected number.
            marks = (np.arange(count) + self.rng.random()) * weights.mean()
            chosen = np.searchsorted(weights.cumsum()[:-1], marks)
            self.arrays, parents = self.arrays[chosen], parents[chosen]
        return np.packbits(self.arrays, axis=1, bitorder="little"), parents, growth, energies
