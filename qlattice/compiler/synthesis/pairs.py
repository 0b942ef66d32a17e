"""The gates of a bond with no control: three CZs, or fewer where its situation allows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qlattice.compiler.synthesis.closed_form import two_cz_gauge
from qlattice.compiler.synthesis.gate_list import IDENTITY, GateList, X, Y, Z, gates_for, rotation
from qlattice.compiler.synthesis.situation import Situation

_ZZ = np.kron(Z, Z)
# The parities on the wires of a and b.
_AS_THEY_ARE = [1, 2]


def _from_bits(unitary: np.ndarray, a: int, b: int) -> GateList:
    """One CZ makes any state of two qubits, by its Schmidt decomposition."""
    of_b, weights, of_a = np.linalg.svd(unitary[:, a + 2 * b].reshape(2, 2))
    gates = GateList(2)
    gates.u(X if a else IDENTITY, 0)
    gates.u(X if b else IDENTITY, 1)
    gates.u(rotation(Y, -np.arctan2(weights[1], weights[0])), 0)
    gates.cx(0, 1)
    gates.u(of_a.T, 0)
    gates.u(of_b, 1)
    return gates


def _with_a_known_bit(unitary: np.ndarray, wire: int, bit: int) -> GateList:
    """A turn about ZZ before it saves a CZ, and is then only a turn of the other qubit."""
    angle = two_cz_gauge(unitary, _AS_THEY_ARE, np.eye(4))[3]
    gates = GateList(2)
    gates.u(rotation(Z, angle if bit else -angle), 1 - wire)
    gates.pair(unitary @ rotation(_ZZ, angle))
    return gates


def pair_candidates(unitary: np.ndarray, situation: Situation) -> Iterator[GateList]:
    """Shortest first. Of two that are as short, the one for the whole unitary comes first."""
    a, b = situation.starts
    found = [gates_for(unitary)]
    if a is not None and b is not None:
        found.append(_from_bits(unitary, a, b))
    for wire, bit in enumerate(situation.starts):
        if bit is not None:
            found.append(_with_a_known_bit(unitary, wire, bit))
    if situation.is_last:
        angle = two_cz_gauge(np.eye(4), _AS_THEY_ARE, unitary)[3]
        found.append(gates_for(rotation(_ZZ, angle) @ unitary))
    yield from sorted(found, key=lambda gates: gates.two_qubit_gates)
