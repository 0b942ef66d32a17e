"""Forecast Aer's matrix product state, from a trial run of our own with the same sites.

Aer keeps every Schmidt value above rounding, and ignores its cap after a gate on three qubits or
more. Its time is that of its singular value decompositions.
"""

from __future__ import annotations

from concurrent.futures import Executor
from copy import copy

import numpy as np

from qlattice.resources import Usage, available_memory, in_gigabytes, in_words
from qlattice.simulation.aer_mps import METHOD, WIDEST_BLOCK, qubit_order
from qlattice.simulation.mps.costs import splits
from qlattice.simulation.mps.ordering import Ordering
from qlattice.simulation.mps.sampling import draw_shots
from qlattice.simulation.mps.splitting import Truncation
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.mps.updates import Update, plan_stretches
from qlattice.simulation.programs import Pass, Program
from qlattice.simulation.task import Forecast
from qlattice.threads import thread_count, thread_pool

MAX_SECONDS = 600
_SLOW_SECONDS = 60
# The size of the trial run, from which the time is scaled up.
_TRIAL_BOND_DIMENSION = 48
_TRIAL_UPDATES = 6000
_TRIAL_SHOTS = 500
# Measured on one core: for each update and each term of its decomposition; for each site of a shot
# that differs from all before it, and each term of its contraction.
_UPDATE_SECONDS = 3e-5
_DECOMPOSITION_SECONDS = 6e-9
_SITE_SECONDS = 5e-7
_CONTRACTION_SECONDS = 6e-9
_CURE = "use --backend mps, which is made for lattices"


class _Trial:
    """Our own state where it is exact, and beside it the bond dimensions that Aer would have."""

    def __init__(self, ordering: Ordering, most: int) -> None:
        self.state = MatrixProductState(ordering.sites, Truncation(_TRIAL_BOND_DIMENSION))
        self.bonds = [1] * (len(ordering.sites) + 1)
        self.most = most

    def fork(self) -> _Trial:
        other = copy(self)
        other.state = self.state.fork()
        other.bonds = list(self.bonds)
        return other

    def run(self, updates: list[Update], pool: Executor) -> Usage:
        history = self.state.history
        usage = Usage()
        known = len(history)
        self.state.evolve(updates[: max(0, _TRIAL_UPDATES - known)], pool, lambda count: None)
        rest = [
            (u, (_TRIAL_BOND_DIMENSION,) * (len(u.before) + 1))
            for u in updates[len(history) - known :]
        ]
        for update, found in history[known:] + rest:
            bonds = self.bonds[update.first : update.places.stop + 1]
            for i in range(1, len(bonds) - 1):
                room = min(bonds[0] << i, bonds[-1] << len(bonds) - 1 - i)
                guess = min(
                    room,
                    2 * max(bonds[i], found[i]),
                    self.most if len(bonds) == 3 else 4 * self.most,
                )
                bonds[i] = (
                    found[i]
                    if found[i] < _TRIAL_BOND_DIMENSION and max(bonds) < _TRIAL_BOND_DIMENSION
                    else guess
                )
            self.bonds[update.first : update.places.stop + 1] = bonds
            sizes = [(rows, columns) for rows, columns, _ in splits(update, tuple(bonds))]
            terms = sum(rows * columns * min(rows, columns) for rows, columns in sizes)
            merged = max((rows * columns for rows, columns in sizes), default=0)
            usage += Usage(
                _UPDATE_SECONDS + _DECOMPOSITION_SECONDS * terms,
                100 * merged + 32 * sum(bonds) ** 2,
            )
        return usage

    def sampling_seconds(self, measured: list[int], shots: int, pool: Executor) -> float:
        self.state.normalise()
        drawn = min(shots, _TRIAL_SHOTS)
        counts = draw_shots(self.state, measured, drawn, 0, pool)
        novel = sum(count == 1 for count in counts.values()) / drawn
        distinct = len(counts) * (shots / drawn) ** (novel * drawn / len(counts))
        return (
            distinct
            * sum(_SITE_SECONDS + _CONTRACTION_SECONDS * bond**2 for bond in self.bonds)
            / thread_count()
        )


def _dense_blocks(program: Program) -> Usage:
    """The matrices of wide gates, which are copied several times on their way into Aer."""
    place = {q: i for i, q in enumerate(qubit_order(program))}
    spans = (1 + np.ptp([place[q] for q in g.qubits]) for g in program.gates if g.kind == "dense")
    entries = sum(4.0**span for span in spans if span <= WIDEST_BLOCK)
    return Usage(2e-7 * float(entries), 100 * float(entries))


def forecast_aer_mps(passes: list[Pass], shots: int, most: int) -> Forecast:
    usage = Usage()
    with thread_pool() as pool:
        for run in passes:
            ordering = Ordering([(q,) for q in qubit_order(run.trunk)], whole_columns=True)
            trunk = _Trial(ordering, most)
            usage += _dense_blocks(run.trunk)
            for stretch in plan_stretches(run, ordering):
                usage += trunk.run(stretch.trunk, pool)
                branch = trunk.fork()
                usage += branch.run(stretch.tail, pool)
                usage += Usage(branch.sampling_seconds(run.trunk.measured, shots, pool))
    cost = (
        f"Aer's matrix product state would take about {in_words(usage.seconds)} and "
        f"{in_gigabytes(usage.memory)}"
    )
    if usage.seconds > MAX_SECONDS or usage.memory > available_memory():
        return Forecast(METHOD, usage, refusal=f"{cost}; {_CURE}, or insist with --force")
    return Forecast(
        METHOD, usage, remark=f"{cost}; {_CURE}." if usage.seconds > _SLOW_SECONDS else None
    )
