"""The shortest circuit that we know for a bond on given couplers, checked against its matrix."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, permutations

import numpy as np
from qiskit import QuantumCircuit

from qlattice.compiler.closed_form import Rotations, construct
from qlattice.compiler.fitted import PATTERNS, Pattern, Solution, exponents_of
from qlattice.compiler.gate_list import SWAP, GateList
from qlattice.compiler.networks import Edges, find_network
from qlattice.errors import QlatticeError
from qlattice.model.bonds import controlled_matrix

TOLERANCE = 5e-10


def all_edges(width: int) -> Edges:
    return frozenset(combinations(range(width), 2))


class Synthesizer:
    """Makes the bonds of one circuit. It keeps its fits, since the next bond of a ramp is near."""

    def __init__(self) -> None:
        self._fits: dict[tuple[Pattern, bytes], Solution | None] = {}
        self._recent: dict[Pattern, list[tuple[np.ndarray, Solution]]] = {p: [] for p in PATTERNS}
        self._circuits: dict[tuple, QuantumCircuit] = {}

    def circuit(
        self,
        unitaries: np.ndarray,
        edges: Edges,
        swap_in: bool = False,
        swap_out: bool = False,
        rzz: bool = False,
    ) -> QuantumCircuit:
        """:meth:`bond` as a circuit, made once."""
        key = (unitaries.tobytes(), edges, swap_in, swap_out, rzz)
        if key not in self._circuits:
            self._circuits[key] = self.bond(unitaries, edges, swap_in, swap_out, rzz).to_circuit()
        return self._circuits[key]

    def bond(
        self,
        unitaries: np.ndarray,
        edges: Edges,
        swap_in: bool = False,
        swap_out: bool = False,
        rzz: bool = False,
    ) -> GateList:
        """Gates on the wires a, b, u, d for ``unitaries[k]``, perhaps swapping a and b before or
        after.

        ``edges`` must hold (0, 1) and join all the wires. ``rzz`` allows fractional gates.
        """
        before, after = (SWAP if swap else np.eye(4) for swap in (swap_in, swap_out))
        target = controlled_matrix(after @ unitaries @ before, len(unitaries) - 1)
        for gates in self._candidates(unitaries, edges, before, after, rzz):
            made = gates.matrix()
            gates.phase = float(np.angle(np.vdot(made, target)))
            if np.linalg.norm(made * np.exp(1j * gates.phase) - target, 2) < TOLERANCE:
                return gates
        raise QlatticeError(
            "no exact circuit was found for a bond; change the time step slightly, and report this"
        )

    def _candidates(
        self, unitaries: np.ndarray, edges: Edges, before: np.ndarray, after: np.ndarray, rzz: bool
    ) -> Iterator[GateList]:
        if len(unitaries) == 1:
            gates = GateList(2)
            gates.pair(after @ unitaries[0] @ before)
            yield gates
            return
        rotations = Rotations(unitaries)
        networks = [find_network(rotations.kind, edges, allowed) for allowed in (False, rzz)]
        network = min(filter(None, networks), key=lambda n: (len(n.gates), "z" in str(n.gates)))
        exact = construct(rotations, network, before, after)
        exponents, swaps = exponents_of(unitaries), int(before is SWAP) + int(after is SWAP)

        def length(pattern: Pattern) -> int:
            return len(pattern.pairs) + swaps * (3 if pattern.fractional else 1)

        for pattern in sorted((p for p in PATTERNS if rzz or not p.fractional), key=length):
            shorter = length(pattern) < exact.two_qubit_gates
            labels = _labelling(pattern, edges) if shorter and pattern.suits(exponents) else None
            if labels and (solution := self._fit(pattern, unitaries, exponents)):
                gates = pattern.gate_list(solution, labels)
                if before is SWAP:
                    gates = gates.transposed().then_swap().transposed()
                yield gates.then_swap() if after is SWAP else gates
        yield exact

    def _fit(
        self, pattern: Pattern, unitaries: np.ndarray, exponents: np.ndarray
    ) -> Solution | None:
        key, recent = (pattern, unitaries.tobytes()), self._recent[pattern]
        if key not in self._fits:
            near = [s for e, s in recent if abs(e - exponents).max() < 0.2 * abs(exponents).max()]
            solution = (near and pattern.refine(near[-1], unitaries)) or pattern.fit(exponents)
            recent[:] = [*recent[-15:], (exponents, solution)] if solution else recent
            self._fits[key] = solution
        return self._fits[key]


def _labelling(pattern: Pattern, edges: Edges) -> tuple[int, ...] | None:
    """Wires for a, b, u and d that put the pattern on the couplers. A bond treats a and b alike."""
    for pair in ((0, 1), (1, 0)):
        for controls in permutations(range(2, 2 + pattern.controls)):
            labels = pair + controls
            if all(tuple(sorted((labels[i], labels[j]))) in edges for i, j in pattern.pairs):
                return labels
    return None
