"""The shortest circuit that we know for a bond on given couplers, checked against its matrix."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, permutations

import numpy as np
from qiskit import QuantumCircuit

from qlattice.compiler.synthesis.closed_form import Rotations, construct
from qlattice.compiler.synthesis.fitted_patterns import Pattern, Solution, exponents_of
from qlattice.compiler.synthesis.gate_list import IDENTITY, SWAP, GateList, X
from qlattice.compiler.synthesis.pairs import pair_candidates
from qlattice.compiler.synthesis.parity_networks import Edges, find_network
from qlattice.compiler.synthesis.pattern_list import PATTERNS
from qlattice.compiler.synthesis.situation import ANYWHERE, Situation
from qlattice.errors import QlatticeError
from qlattice.model.bonds import controlled_matrix

# In the operator norm. It is half of the 1e-9 that the docs promise.
MOST_BOND_ERROR = 5e-10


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
        swap: bool = False,
        rzz: bool = False,
        situation: Situation = ANYWHERE,
    ) -> QuantumCircuit:
        """:meth:`bond` as a circuit, made once. It first sets the start bits of the situation."""
        key = (unitaries.tobytes(), edges, swap, rzz, situation)
        if key not in self._circuits:
            gates = GateList(1 + len(unitaries))
            for wire in (0, 1):
                if situation.starts[wire]:
                    gates.u(X, wire)
            gates.extend(self.bond(unitaries, edges, swap, rzz, situation))
            self._circuits[key] = gates.to_circuit()
        return self._circuits[key]

    def bond(
        self,
        unitaries: np.ndarray,
        edges: Edges,
        swap: bool = False,
        rzz: bool = False,
        situation: Situation = ANYWHERE,
    ) -> GateList:
        """Gates on the wires a, b, u, d for ``unitaries[k]``.

        ``edges`` must hold (0, 1) and join all the wires. ``swap`` also exchanges a and b; a bond
        treats them alike, so before or after is the same. ``rzz`` allows fractional gates.
        """
        a, b = situation.starts
        if swap and None not in (a, b):
            swapped = GateList(1 + len(unitaries))
            swapped.u(X if a != b else IDENTITY, 0, 1)
            swapped.extend(self.bond(unitaries, edges, False, rzz, situation.mirrored()))
            return swapped
        after = SWAP if swap else np.eye(4)
        target = controlled_matrix(after @ unitaries, len(unitaries) - 1)
        for gates in self._candidates(unitaries, edges, after, rzz, situation):
            made = gates.matrix()
            gates.phase = situation.phase_between(made, target)
            if situation.error(made * np.exp(1j * gates.phase), target) < MOST_BOND_ERROR:
                return gates
        raise QlatticeError(
            "no exact circuit was found for a bond; change the time step slightly, and report this"
        )

    def _candidates(
        self,
        unitaries: np.ndarray,
        edges: Edges,
        after: np.ndarray,
        rzz: bool,
        situation: Situation,
    ) -> Iterator[GateList]:
        """Shortest first, ending with the closed form."""
        if len(unitaries) == 1:
            yield from pair_candidates(after @ unitaries[0], situation)
            return
        rotations = Rotations(unitaries)
        networks = [find_network(rotations.kind, edges, allowed) for allowed in (False, rzz)]
        exact = construct(rotations, min(filter(None, networks), key=lambda n: len(n.gates)), after)
        exponents = exponents_of(unitaries)
        for pattern in sorted(PATTERNS, key=lambda pattern: len(pattern.pairs)):
            allowed = pattern.swap == (after is SWAP) and (rzz or not pattern.fractional)
            labels = _labelling(pattern, edges, situation) if allowed else None
            if labels and len(pattern.pairs) < exact.two_qubit_gates and pattern.suits(exponents):
                solution = self._fit(pattern, unitaries, exponents)
                if solution:
                    yield pattern.gate_list(solution, labels)
        yield exact

    def _fit(
        self, pattern: Pattern, unitaries: np.ndarray, exponents: np.ndarray
    ) -> Solution | None:
        key = (pattern, unitaries.tobytes())
        recent = self._recent[pattern]
        if key not in self._fits:
            near = [s for e, s in recent if abs(e - exponents).max() < 0.2 * abs(exponents).max()]
            solution = (near and pattern.refine(near[-1], unitaries)) or pattern.fit(exponents)
            recent[:] = [*recent[-15:], (exponents, solution)] if solution else recent
            self._fits[key] = solution
        return self._fits[key]


def _labelling(pattern: Pattern, edges: Edges, situation: Situation) -> tuple[int, ...] | None:
    """Wires for a, b, u and d that put the pattern on the couplers. A bond treats a and b alike."""
    for pair, seen in (((0, 1), situation), ((1, 0), situation.mirrored())):
        if not seen.grants(pattern.situation):
            continue
        for controls in permutations(range(2, 2 + pattern.controls)):
            labels = pair + controls
            if all(tuple(sorted((labels[i], labels[j]))) in edges for i, j in pattern.pairs):
                return labels
    return None
