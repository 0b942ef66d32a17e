"""Run independent populations of walkers side by side, until they agree.

They differ in their starts and their guides. Half of the guides are *softened*: their parameters
are scaled down, so that they starve no array.
"""

from __future__ import annotations

import secrets
from concurrent.futures import Executor
from dataclasses import replace
from itertools import count, repeat

import numpy as np
from threadpoolctl import threadpool_limits

from qlattice.arguments import names_bad_arguments
from qlattice.display import Progress, no_progress
from qlattice.errors import InputError, check_int
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.projector.guide import TUNING_ROUNDS, Guide
from qlattice.model.projector.population import History, Population
from qlattice.model.projector.result import HORIZONS, ProjectorResult
from qlattice.model.projector.starts import PATTERNS, Start, tuned_start
from qlattice.model.projector.symmetries import symmetries
from qlattice.threads import thread_pool

MAX_RECORDED_BYTES = 2_000_000_000
# With these, estimates converge on 1,020 sites; see docs/benchmarks.md.
DEFAULT_WALKERS = 320
DEFAULT_DURATION = 160
_SHORTEST_DURATION = 40
# In qubits. Each jump looks at every string on the sites that it changes.
_LONGEST_STRING = 8
_POPULATIONS = 2 * len(PATTERNS)
# In records.
_BURN_IN = 12
# The analysis keeps some weights for each walker of each record.
_ANALYSIS_BYTES = 80

# The share of its parameters that a softened guide gives up. That costs variance in proportion to
# the sites, so past this many the share falls. Large lattices need it less, since there guides from
# different starts go wrong in different places.
_SOFTNESS = 0.6
_SOFTEST_SITES = 12
# A population that lies this far above another, in units of the largest amplitude, is in a phase
# that has no part in the ground state.
_EXCITED_ENERGY = 0.3
# A run that has not settled goes on with its records this many units of time apart, while that
# takes no more work than the first run would on so many sites.
_STRIDES = (1, 3, 9)
_MOST_WORK_IN_SITES = 150


def check_no_sign_problem(h: Hamiltonian) -> None:
    """Refuse a Hamiltonian whose ground state is no distribution that the walkers can sample."""
    if not isinstance(h, Hamiltonian):
        raise InputError("the ground state needs the fork lattice; give an ActionHamiltonian")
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
    """The duration that gives this many samples, with the default number of walkers."""
    return max(_SHORTEST_DURATION, round(samples / (_POPULATIONS * DEFAULT_WALKERS)))


@names_bad_arguments
def ground_state_monte_carlo(
    h: Hamiltonian,
    *,
    seed: int | None = None,
    walkers: int = DEFAULT_WALKERS,
    duration: int = DEFAULT_DURATION,
    progress: Progress = no_progress,
) -> ProjectorResult:
    """Sample the lowest state among the arrays that the moves reach from the smallest spacetime.

    This is projector Monte Carlo, a classical method: e^(−τH) is applied to populations of walkers.

    Args:
        h: A Hamiltonian with no sign problem, so with amplitudes of 0 or more.
        seed: Fixes the random numbers. By default one is drawn, and kept in the result.
        walkers: In each of eight populations. More of them lower the bias that must be removed.
        duration: The imaginary time that is measured, in units of the inverse largest amplitude.
            On up to 50 sites, a run that has not settled goes on for up to nine times as long.
        progress: Called with the name of a task, the work done, and the work in all.

    Returns:
        A result whose ``estimate(name)`` gives the ``"energy"`` or any observable, with its error
        and whether it has converged.

    Raises:
        InputError: If there is a sign problem, or the records would take more than 2 GB.

    >>> from qlattice import ActionHamiltonian, ForkLattice
    >>> h = ActionHamiltonian(ForkLattice(3, 4), kappa=-0.5)
    >>> energy = ground_state_monte_carlo(h, seed=1, duration=40).estimate("energy")
    >>> bool(abs(energy.mean + 7.590227) < 4 * energy.error < 0.05)
    True
    """
    check_no_sign_problem(h)
    sites = h.lattice.num_qubits
    walkers = check_int("walkers", walkers, least=2)
    records = check_int("duration", duration, least=_SHORTEST_DURATION) + 2 * HORIZONS[-1]
    if _POPULATIONS * records * walkers * (sites / 8 + _ANALYSIS_BYTES) > MAX_RECORDED_BYTES:
        raise InputError("walkers times duration would not fit in memory; lower one of them")
    used_seed = secrets.randbits(32) if seed is None else check_int("seed", seed, least=0)
    with thread_pool() as pool, threadpool_limits(1, "blas"):
        sampler = _Sampler(h, walkers, np.random.default_rng(used_seed), pool, progress)
        history = sampler.run(_BURN_IN, 1, "Settling the walkers")
        strides = [stride for stride in _STRIDES if stride * sites <= _MOST_WORK_IN_SITES] or [1]
        for stride in strides:
            sampler.leave_excited_phases(history)
            history = sampler.run(records, stride, "Quantum Monte Carlo")
            result = ProjectorResult(
                h.lattice, history, used_seed, sampler.keeps_lengths, sampler.doubt
            )
            if stride == strides[-1] or result.has_settled():
                break
    return result


class _Sampler:
    """Two populations for each start: one with its guide, and one with that guide softened."""

    def __init__(
        self,
        h: Hamiltonian,
        walkers: int,
        rng: np.random.Generator,
        pool: Executor,
        progress: Progress,
    ) -> None:
        self.guide = Guide(h)
        self.walkers = walkers
        self.pool = pool
        self.progress = progress
        self.doubt = ""
        """Why the agreement of the populations would prove nothing."""
        self.populations: list[Population] = []
        group = symmetries(h.terms)
        softness = _SOFTNESS * min(1, _SOFTEST_SITES / self.guide.sites)
        starts = self._starts(rng)
        most_forks = max(start.scouts.sum(axis=1).max() for start in starts)
        self.keeps_lengths = bool(most_forks == h.lattice.slices)
        """Whether no move can add a fork to the smallest spacetime, wherever its forks go."""
        for start in starts:
            for scale, arrays in ((1, start.samples), (1 - softness, start.scouts)):
                (own,) = rng.spawn(1)
                walk = self.guide.walk(scale * start.parameters)
                chosen = own.choice(arrays, walkers)
                self.populations.append(Population(walk, chosen, group, own))

    def _starts(self, rng: np.random.Generator) -> list[Start]:
        rounds = count(1)

        def tick() -> None:
            self.progress("Tuning the guides", next(rounds), len(PATTERNS) * TUNING_ROUNDS)

        generators = rng.spawn(len(PATTERNS))
        found = self.pool.map(tuned_start, repeat(self.guide), PATTERNS, generators, repeat(tick))
        return list(found)

    def run(self, records: int, stride: int, task: str) -> History:
        for population in self.populations:
            population.interval = stride / self.guide.rate
        history = History.empty(_POPULATIONS, records, self.walkers, self.guide.sites)
        for record in range(records):
            arguments = (self.populations, repeat(history), range(_POPULATIONS), repeat(record))
            list(self.pool.map(Population.record_next, *arguments))
            self.progress(task, record + 1, records)
        return history

    def leave_excited_phases(self, history: History) -> None:
        """Populations far above the lowest take the guide and the walkers of one that is not."""
        late = history.energies[:, history.energies.shape[1] // 2 :].mean(axis=2)
        energies = late.mean(axis=1)
        spreads = late.std(axis=1)
        lowest = np.argmin(energies + spreads)
        margins = _EXCITED_ENERGY * self.guide.rate + 2 * (spreads + spreads[lowest])
        is_excited = energies - energies[lowest] > margins
        low = np.flatnonzero(~is_excited)
        if len(low) == 1:
            self.doubt = "only one population found the lowest phase, so others may lie lower"
        for turn, number in enumerate(np.flatnonzero(is_excited)):
            donor = self.populations[low[turn % len(low)]]
            own = self.populations[number].rng
            self.populations[number] = replace(donor, arrays=donor.arrays.copy(), rng=own)
