"""Circuits for the path integral on the triangle ring. All their gates join neighbours."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qlattice.errors import InputError
from qlattice.geometry.ring import TriangleRing

DICKE_GATES = 7
"""The Dicke state of F forks takes about this many times F² CZs."""
MAX_DICKE_FORKS = 256
"""The exact state takes about 1.5 F² gates."""
_DICKE = "dicke"
_OPEN_CHAIN = "open_chain"
RING_STATES = (_DICKE, _OPEN_CHAIN)
"""The names of these circuits."""


class HandOn(Gate):
    """On qubits (before, here, next): hands the 1 that is here on to the next, if that is 0.

    If the qubit before is 0, the 1 is already under way, and goes on for sure. Otherwise it is the
    last of a solid row, and leaves with the amplitude sin(angle). Next is never 1 unless here is.
    """

    def __init__(self, angle: float) -> None:
        super().__init__("hand_on", 3, [])
        self.angle = angle

    def _turns(self) -> tuple[float, float]:
        """The rotation from "here" to "next", when the qubit before is 0 and when it is 1."""
        return math.pi / 2, self.angle

    def _define(self) -> None:
        under_way, leaving = self._turns()
        circuit = QuantumCircuit(3)
        # After this, "next" tells whether just one of the two is set.
        circuit.cx(1, 2)
        for control, angle in (
            (0, -(under_way + leaving)),
            (2, -(under_way - leaving)),
            (0, under_way - leaving),
            (2, under_way + leaving),
        ):
            circuit.ry(angle / 2, 1)
            circuit.cx(control, 1)
        circuit.cx(1, 2)
        self.definition = circuit

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        matrix = np.eye(8, dtype=dtype or complex)
        for before, turn in enumerate(self._turns()):
            states = np.ix_([before + 2, before + 4], [before + 2, before + 4])
            matrix[states] = [[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]
        return matrix


def check_dicke(ring: TriangleRing) -> None:
    """Refuse a ring whose exact state would take too many gates."""
    if ring.forks > MAX_DICKE_FORKS:
        raise InputError(
            f"the exact path integral takes at most {MAX_DICKE_FORKS} forks; "
            'use fewer, or the kind path-integral with preparation = "selected"'
        )


def dicke_circuit(ring: TriangleRing) -> QuantumCircuit:
    """The equal superposition of all words, which is the path integral at rigidity 0.

    It follows Bärtschi and Eidenbenz (2019). The ones stand in a solid row at the start of the
    qubits that are still open. If they are l among m, the last is sent to the end with the chance
    l / m, and that end is then settled.
    """
    forks = ring.forks
    check_dicke(ring)
    circuit = QuantumCircuit(ring.num_qubits, name=_DICKE)
    circuit.x(range(forks))
    for still_open in range(ring.num_qubits, 1, -1):
        fewest = max(1, still_open - forks)
        most = min(forks, still_open - 1)
        for here in range(fewest - 1, still_open - 1):
            angle = math.asin(math.sqrt((here + 1) / still_open))
            if here >= most:
                # No row reaches this far, so the next qubit is 0.
                circuit.cx(here, here + 1)
                circuit.cx(here + 1, here)
            elif here == fewest - 1:
                _hand_on_first(circuit, here, angle)
            else:
                circuit.append(HandOn(angle), [here - 1, here, here + 1], copy=False)
    return circuit


def _hand_on_first(circuit: QuantumCircuit, here: int, angle: float) -> None:
    """As ``HandOn``, where no 1 can be under way yet."""
    circuit.cx(here, here + 1)
    circuit.ry(-angle, here)
    circuit.cx(here + 1, here)
    circuit.ry(angle, here)
    circuit.cx(here + 1, here)
    circuit.cx(here, here + 1)


def open_chain_circuit(ring: TriangleRing, rigidity: float) -> QuantumCircuit:
    """All bitstrings, with the amplitude exp(−rigidity / 2) for each 1 that is followed by a 0.

    The bond that closes the ring is left out. It takes one CX for each other bond, or none at
    rigidity 0. The shots with F ones are the path integral.
    """
    circuit = QuantumCircuit(ring.num_qubits, name=_OPEN_CHAIN)
    if not rigidity:
        circuit.h(circuit.qubits)
        return circuit
    bond = np.array([[1.0, 1.0], [math.exp(-rigidity), 1.0]])
    # [qubit, its bit]: in proportion to the weight of all the ways to go on from there.
    futures = np.ones((ring.num_qubits, 2))
    for qubit in reversed(range(ring.num_qubits - 1)):
        weights = bond @ futures[qubit + 1]
        futures[qubit] = weights / weights.sum()
    circuit.ry(_angle(futures[0]), 0)
    for qubit in range(1, ring.num_qubits):
        after_zero, after_one = (_angle(row * futures[qubit]) for row in bond)
        # The CX exchanges the two amplitudes, which turns an angle a into π − a.
        circuit.ry((math.pi + after_zero - after_one) / 2, qubit)
        circuit.cx(qubit - 1, qubit)
        circuit.ry((after_zero + after_one - math.pi) / 2, qubit)
    return circuit


def _angle(weights: np.ndarray) -> float:
    """Of the RY that gives 0 and 1 chances in this proportion."""
    return 2 * math.atan2(math.sqrt(weights[1]), math.sqrt(weights[0]))
