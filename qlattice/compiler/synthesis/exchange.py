"""The bond of the XXZ chain, with the fewest one-qubit gates.

The gates at its two ends nearly undo each other. So if a qubit keeps its role from bond to bond, a
bond takes 7 SX gates with its 3 CZs, or with no ZZ term 4 with its 2.
"""

from __future__ import annotations

import cmath
import math

import numpy as np
from qiskit import QuantumCircuit

_ROUNDING = 1e-14


def _angles(unitary: np.ndarray) -> tuple[float, float, float]:
    """The a, c and φ of exp(iφ − ia (XX + YY) − ic ZZ), with c as small as it can be."""
    even = unitary[1, 1] + unitary[1, 2]
    odd = unitary[1, 1] - unitary[1, 2]
    options = []
    for turn in (0, math.pi / 2):
        a = turn - cmath.phase(even * odd.conjugate()) / 4
        c = cmath.phase(even * cmath.exp(2j * a) * unitary[0, 0].conjugate()) / 2
        options.append((a, c, cmath.phase(unitary[0, 0]) + c))
    return min(options, key=lambda angles: abs(angles[1]))


def exchange_circuit(unitary: np.ndarray) -> QuantumCircuit | None:
    """None unless it hops, keeps the number of ones, and treats both qubits and both bits alike."""
    corner, stay, hop = unitary[[0, 1, 1], [0, 1, 2]]
    expected = [[corner, 0, 0, 0], [0, stay, hop, 0], [0, hop, stay, 0], [0, 0, 0, corner]]
    if abs(unitary - expected).max() > _ROUNDING or abs(hop) < _ROUNDING:
        return None
    a, c, phase = _angles(unitary)
    circuit = QuantumCircuit(2, global_phase=phase)
    if abs(c) < _ROUNDING:
        _without_zz(circuit, a)
    else:
        _with_zz(circuit, a, c)
    return circuit


def _without_zz(circuit: QuantumCircuit, a: float) -> None:
    """Between the CZs, X on either qubit stands for XZ or ZX. The ends make those XX and YY."""
    circuit.sx([0, 1])
    circuit.h(1)
    circuit.cz(0, 1)
    circuit.rx(2 * a, [0, 1])
    circuit.cz(0, 1)
    circuit.h(1)
    circuit.sxdg([0, 1])


def _with_zz(circuit: QuantumCircuit, a: float, c: float) -> None:
    """A CX turns XX into X, ZZ into Z, and YY into −XZ. One CZ of the last merges into that CX."""
    circuit.sdg(1)
    circuit.cx(0, 1)
    circuit.s([0, 1])
    circuit.rx(-2 * a, 0)
    circuit.cz(0, 1)
    circuit.rx(2 * a, 0)
    circuit.rz(2 * c, 1)
    circuit.cx(0, 1)
