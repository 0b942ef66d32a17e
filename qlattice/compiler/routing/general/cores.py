"""A circuit as its two-qubit *cores*, with the one-qubit gates between them.

Neighbouring gates on one pair are multiplied into one core. A core that is exp(i·angle·ZZ) but for
one-qubit gates is brought to that form, so that it can be seen to commute with its like. Nothing is
approximated.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from qiskit.synthesis import TwoQubitWeylDecomposition

from qlattice.compiler.synthesis.gate_list import IDENTITY, SWAP, H, pair_cost

Operation = tuple[np.ndarray, tuple[int, ...]]
"""A matrix on one qubit or two. The first qubit is the lowest bit."""
_ROUNDING = 1e-12
_ZZ = np.array([1, -1, -1, 1])


@dataclass
class Core:
    qubits: tuple[int, ...]
    matrix: np.ndarray

    @property
    def costs(self) -> tuple[int, int]:
        """Its CZs; and those with a swap."""
        return _costs(self.matrix.tobytes())


@dataclass
class Run:
    """On one qubit: a gate, and then cores that may come in any order."""

    before: np.ndarray
    cores: list[int] = field(default_factory=list)
    is_diagonal: bool = False


@lru_cache(maxsize=1 << 14)
def _costs(data: bytes) -> tuple[int, int]:
    matrix = np.frombuffer(data, complex).reshape(4, 4)
    return pair_cost(matrix), pair_cost(SWAP @ matrix)


def on_pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two one-qubit gates as one matrix. It is Kronecker's product, but quicker."""
    return (second[:, None, :, None] * first[None, :, None, :]).reshape(4, 4)


def merged(operations: Iterable[Operation]) -> list[Operation]:
    """With the gates that follow each other on one pair multiplied together."""
    found: list[Operation] = []
    last: dict[int, int] = {}
    for matrix, qubits in operations:
        place = last.get(qubits[0], -1)
        if place < 0 or last.get(qubits[-1]) != place:
            last.update(dict.fromkeys(qubits, len(found)))
            found.append((np.asarray(matrix, complex), qubits))
            continue
        earlier, pair = found[place]
        if len(qubits) < len(pair):
            sides = (matrix, IDENTITY) if qubits[0] == pair[0] else (IDENTITY, matrix)
            matrix = on_pair(*sides)
        elif qubits != pair:
            matrix = SWAP @ matrix @ SWAP
        found[place] = (matrix @ earlier, pair)
    return found


@lru_cache(maxsize=1 << 14)
def _as_zz(data: bytes) -> tuple[list[np.ndarray], float, list[np.ndarray]] | None:
    """The gates before, the angle and the gates after; None if it is of no such form."""
    kak = TwoQubitWeylDecomposition(np.frombuffer(data, complex).reshape(4, 4), fidelity=None)
    if kak.b > _ROUNDING:
        return None
    phase = np.exp(1j * kak.global_phase)
    return [H @ kak.K2r, H @ kak.K2l], kak.a, [phase * kak.K1r @ H, kak.K1l @ H]


class Cores:
    """The cores are listed in an order in which they can run."""

    def __init__(self, operations: Iterable[Operation], qubits: int) -> None:
        self.qubits = qubits
        self.cores: list[Core] = []
        self.runs: list[list[Run]] = [[] for _ in range(qubits)]
        self.after = [IDENTITY] * qubits
        """The last gate on each qubit."""
        for matrix, on in merged(operations):
            if len(on) == 1:
                self.after[on[0]] = matrix @ self.after[on[0]]
                continue
            as_zz = _as_zz(matrix.tobytes())
            if as_zz:
                self._add_zz(on, *as_zz)
            else:
                self._add(Core(on, matrix), [Run(self._taken(qubit)) for qubit in on])

    @classmethod
    def simplified(cls, operations: Iterable[Operation], qubits: int) -> Cores:
        """Where two cores cancel, their neighbours meet and may merge in turn."""
        found = cls(operations, qubits)
        while True:
            again = cls(found.operations(), qubits)
            if len(again.cores) >= len(found.cores):
                return again
            found = again

    def _taken(self, qubit: int) -> np.ndarray:
        waiting = self.after[qubit]
        self.after[qubit] = IDENTITY
        return waiting

    def _add(self, core: Core, runs: list[Run]) -> None:
        for qubit, run in zip(core.qubits, runs):
            if not run.cores:
                self.runs[qubit].append(run)
            run.cores.append(len(self.cores))
        self.cores.append(core)

    def _add_zz(
        self, on: tuple[int, ...], before: list[np.ndarray], angle: float, after: list[np.ndarray]
    ) -> None:
        """A waiting gate passes through it if that only turns the phase, or flips the bit too."""
        runs = []
        for qubit, gate in zip(on, before):
            waiting = gate @ self.after[qubit]
            self.after[qubit] = waiting
            is_open = bool(self.runs[qubit]) and self.runs[qubit][-1].is_diagonal
            if abs(angle) < _ROUNDING:
                continue
            if is_open and keeps_z(waiting):
                angle = -angle if abs(waiting[0, 0]) < _ROUNDING else angle
                runs.append(self.runs[qubit][-1])
            else:
                runs.append(Run(self._taken(qubit), is_diagonal=True))
        for qubit, gate in zip(on, after):
            self.after[qubit] = gate @ self.after[qubit]
        if not runs:
            return
        matrix = np.diag(np.exp(1j * angle * _ZZ))
        twins = set(runs[0].cores) & set(runs[1].cores)
        if twins:
            twin = self.cores[min(twins)]
            twin.matrix = matrix @ twin.matrix
        else:
            self._add(Core(on, matrix), runs)

    def in_order(self, order: Iterable[int]) -> Iterator[list[Operation]]:
        """For each core in any order that can run: the gates that must come before it, and it."""
        run_of = {
            (qubit, number): run
            for qubit, runs in enumerate(self.runs)
            for run in runs
            for number in run.cores
        }
        begun = set()
        for number in order:
            core = self.cores[number]
            found: list[Operation] = []
            for qubit in core.qubits:
                run = run_of[qubit, number]
                if id(run) not in begun:
                    begun.add(id(run))
                    found.append((run.before, (qubit,)))
            yield [*found, (core.matrix, core.qubits)]

    def operations(self) -> list[Operation]:
        """The whole circuit."""
        found = [x for group in self.in_order(range(len(self.cores))) for x in group]
        return found + [(gate, (qubit,)) for qubit, gate in enumerate(self.after)]

    def without_last_phases(self) -> Cores:
        """For a circuit that is then measured: less the cores that only turn its last phases."""
        last = [
            set(runs[-1].cores) if runs and runs[-1].is_diagonal and keeps_z(gate) else set()
            for runs, gate in zip(self.runs, self.after)
        ]
        needless = [
            core for i, core in enumerate(self.cores) if all(i in last[q] for q in core.qubits)
        ]
        for core in needless:
            core.matrix = np.eye(4, dtype=complex)
        if not needless:
            return self
        return Cores.simplified(self.operations(), self.qubits).without_last_phases()

    def waits(self, backwards: bool = False) -> np.ndarray:
        """[core, side]: how many cores on that qubit must have run before it."""
        found = np.zeros((len(self.cores), 2), np.int32)
        for qubit, runs in enumerate(self.runs):
            done = 0
            for run in runs[::-1] if backwards else runs:
                for number in run.cores:
                    found[number, self.cores[number].qubits.index(qubit)] = done
                done += len(run.cores)
        return found


def keeps_z(gate: np.ndarray) -> bool:
    """Whether a one-qubit gate only turns phases, or exchanges 0 and 1 as well."""
    return min(abs(gate[0, 0]), abs(gate[0, 1])) < _ROUNDING
