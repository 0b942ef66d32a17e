"""Run a pass at rising bond dimensions, until its observables settle.

A small discarded weight does not bound the error of an observable, so the error that is given is
the change since half the bond dimension. The error falls several times over with each doubling,
which makes that change an overestimate once it is small.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from qlattice.classical.observables import ENTANGLEMENT
from qlattice.errors import BackendError
from qlattice.geometry.encoding import Encoding
from qlattice.limits import QUICK_STATE_QUBITS
from qlattice.resources import available_memory
from qlattice.simulation.mps.costs import Steps, grown, memory_of
from qlattice.simulation.mps.entanglement import entropies
from qlattice.simulation.mps.observables import occupations
from qlattice.simulation.mps.ordering import ordering_for
from qlattice.simulation.mps.sampling import draw_shots
from qlattice.simulation.mps.splitting import Truncation
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.mps.updates import plan_stretches
from qlattice.simulation.programs import Pass
from qlattice.simulation.samples import Counts, Sample, SimulationFacts, StateValues
from qlattice.simulation.task import Observed, Samples, Task
from qlattice.threads import thread_pool

METHOD = "lattice_matrix_product_state"
# Smaller ones take hardly less time.
_FIRST_BOND_DIMENSION = 16
# Up to here the whole state fits a bond dimension of 128, so one run is exact.
_EXACT_QUBITS = 14
_NOTHING_LOST = 1e-11
# Two poor states can agree by chance, so the weight lost for each qubit must be small too.
_MOST_LOST = 1e-3
# One site's occupation may change by so many times what is allowed for the mean over sites.
_SITE_ALLOWANCE = 20


@dataclass(frozen=True)
class Limits:
    bond_dimension: int
    settled_change: float
    """The change in an observable, for each site of the lattice, that counts as settled."""


@dataclass(frozen=True)
class Attempt:
    """One circuit at one bond dimension."""

    counts: Counts
    observed: Observed
    occupations: np.ndarray
    bond_dimension: int
    discarded_weight: float

    @property
    def is_exact(self) -> bool:
        return self.discarded_weight < _NOTHING_LOST

    def changes(self, earlier: Attempt) -> dict[str, np.ndarray]:
        now, before = (
            x.observed.exact | {name: e.mean for name, e in x.observed.sampled.items()}
            for x in (self, earlier)
        )
        return {name: abs(now[name] - before[name]) for name in now if name in before}

    def excess(self, earlier: Attempt | None, settled_change: float) -> float:
        """The largest change since the earlier attempt, as a multiple of what is allowed."""
        if self.is_exact or earlier is None:
            return 0 if self.is_exact else np.inf
        sites = len(self.occupations)
        ratios = [
            abs(self.occupations - earlier.occupations).max() / (_SITE_ALLOWANCE * settled_change),
            self.discarded_weight / (sites * _MOST_LOST),
        ]
        for name, change in self.changes(earlier).items():
            # The few shots that differ between two attempts move a sampled mean at random.
            noise = self.observed.sampled[name].error if name in self.observed.sampled else 0
            ratios.append(np.max(change / (sites * settled_change + noise), initial=0))
        return float(max(ratios))

    def sample(self, earlier: Attempt | None, settled: bool) -> Sample:
        facts = SimulationFacts(
            method=METHOD,
            bond_dimension=self.bond_dimension,
            discarded_weight=self.discarded_weight,
            unsettled=not settled,
        )
        other = self if self.is_exact else earlier
        errors = self.changes(other) if other else {}
        return Sample(
            self.counts,
            facts,
            StateValues.model_validate({"ideal": self.observed.exact, "truncation_errors": errors}),
        )


@dataclass
class Ledger:
    """What one run at one bond dimension did, for forecasts."""

    steps: Steps = field(default_factory=list)
    states: list[list[tuple[int, ...]]] = field(default_factory=list)
    """The shapes of the tensors of each state that was read."""
    sampling_seconds: float = 0.0
    reading_seconds: float = 0.0


class Simulation:
    def __init__(self, run: Pass, encoding: Encoding, limits: Limits) -> None:
        self.ordering = ordering_for(run.trunk, encoding)
        self.limits = limits
        self.stretches = plan_stretches(run, self.ordering)
        self.measured = run.trunk.measured
        self.cuts = {branch.label: branch.cuts for branch in run.branches}
        self.qubits = sum(map(len, self.ordering.sites))

    @property
    def bond_dimensions(self) -> list[int]:
        most = self.limits.bond_dimension
        if self.qubits <= _EXACT_QUBITS and 2 ** (self.qubits // 2) <= most:
            return [most]
        halved = (most >> k for k in range(2, 13) if most >> k >= _FIRST_BOND_DIMENSION)
        return sorted({most, max(1, most // 2), *halved})

    def truncation(self, bond_dimension: int) -> Truncation:
        if self.qubits <= QUICK_STATE_QUBITS:
            return Truncation(bond_dimension)
        # Both limits tighten together, or the change between two runs would miss one of them.
        # Rounding in single precision is far below what either drops.
        return Truncation(bond_dimension, min(1e-6, 4e-3 / bond_dimension**3), np.complex64)

    def attempts(
        self, bond_dimension: int, labels: set[str], task: Task, pool: Executor, ledger: Ledger
    ) -> Iterator[tuple[str, Attempt]]:
        last = max(i for i, stretch in enumerate(self.stretches) if stretch.label in labels)
        stretches = self.stretches[: last + 1]
        done = [0]
        total = sum(len(s.trunk) + (len(s.tail) + 1) * (s.label in labels) for s in stretches)

        def advance(count: int) -> None:
            done[0] += count
            task.progress(f"Running on mps, at bond dimension {bond_dimension}", done[0], total)

        trunk = MatrixProductState(self.ordering.sites, self.truncation(bond_dimension))
        trunk.history = ledger.steps
        for stretch in stretches:
            trunk.evolve(stretch.trunk, pool, advance)
            if stretch.label in labels:
                state = trunk.fork()
                state.evolve(stretch.tail, pool, advance)
                yield stretch.label, self._read(state, stretch.label, task, pool, ledger)
                advance(1)

    def _read(
        self, state: MatrixProductState, label: str, task: Task, pool: Executor, ledger: Ledger
    ) -> Attempt:
        began = perf_counter()
        cuts = self.cuts[label]
        of_the_state = {ENTANGLEMENT: entropies(state, cuts, pool)} if cuts else {}
        pool.submit(state.normalise).result()
        normalised = perf_counter()
        counts = draw_shots(state, self.measured, task.shots, task.seeds[label], pool)
        sampling = perf_counter() - normalised

        def observe() -> Observed:
            if task.observer and self.qubits <= QUICK_STATE_QUBITS:
                return task.observer.of_distribution(label, state.probabilities(self.measured))
            return (
                task.observer.of_matrix_product(label, state, self.measured, counts)
                if task.observer
                else Observed()
            )

        observed = pool.submit(observe)
        occupied = pool.submit(occupations, state, self.measured)
        attempt = Attempt(
            counts, observed.result(), occupied.result(), state.largest_bond, state.discarded_weight
        )
        attempt.observed.exact.update(of_the_state)
        ledger.states.append([tensor.shape for tensor in state.tensors])
        ledger.sampling_seconds += sampling
        ledger.reading_seconds += perf_counter() - began - sampling
        return attempt

    def samples(self, task: Task, pool: Executor) -> Samples:
        pending = {stretch.label for stretch in self.stretches}
        tried: dict[str, list[Attempt | None]] = {label: [None] for label in pending}
        ledger = Ledger()
        previous = 0
        for size in self.bond_dimensions:
            if (
                not pending
                or memory_of(*grown(ledger.steps, ledger.states, previous, size))
                > available_memory()
            ):
                break
            ledger = Ledger()
            previous = size
            try:
                for label, attempt in self.attempts(size, set(pending), task, pool, ledger):
                    earlier = tried[label][-1]
                    tried[label] = [earlier, attempt]
                    if attempt.excess(earlier, self.limits.settled_change) <= 1:
                        pending.remove(label)
                        yield label, attempt.sample(earlier, settled=True)
            except MemoryError:
                break
        for label in (stretch.label for stretch in self.stretches if stretch.label in pending):
            last = tried[label][-1]
            if last is None:
                raise BackendError(
                    "the matrix product state does not fit in memory; "
                    "finished circuits are kept, so free some memory or use a smaller lattice"
                )
            yield label, last.sample(tried[label][-2], settled=False)


def simulate(passes: list[Pass], encoding: Encoding, limits: Limits, task: Task) -> Samples:
    with thread_pool() as pool:
        for run in passes:
            wanted = run.keeping(task.seeds)
            if wanted.branches:
                yield from Simulation(wanted, encoding, limits).samples(task, pool)
