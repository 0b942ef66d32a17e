"""A circuit that prepares a sum of a few arrays."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Mapping

from qiskit import QuantumCircuit
from qiskit.circuit.library import RYGate

from qlattice.arguments import names_bad_arguments
from qlattice.errors import check_int
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.ring import TriangleRing
from qlattice.model.amplitudes import rescaled

# Each term needs a rotation with more controls than the last.
MAX_TERMS = 64


def _controls_that_single_out(
    low: int, terms: Iterable[int], target: int, qubits: range
) -> list[int]:
    """Few qubits on which every other term differs from ``low`` and its partner, found greedily."""
    controls = []
    rivals = [term ^ low for term in terms if term & ~(1 << target) != low]
    while rivals:
        told_apart = {q: sum(rival >> q & 1 for rival in rivals) for q in qubits if q != target}
        control = max(told_apart, key=told_apart.__getitem__)
        controls.append(control)
        rivals = [rival for rival in rivals if not rival >> control & 1]
    return controls


@names_bad_arguments
def superposition_circuit(
    lattice: ForkLattice | TriangleRing, amplitudes: Mapping[str, complex]
) -> QuantumCircuit:
    """Prepare a sum of a few arrays from |0…0⟩.

    It is built backwards, after Gleinig and Hoefler (2021), by merging two terms at a time.

    Args:
        lattice: The lattice or the ring whose qubits hold the state.
        amplitudes: Up to 64, by bitstring with qubit 0 on the right. They need not be normalised.

    Returns:
        The circuit, with no ancillas.

    Raises:
        InputError: If a bitstring does not fit the lattice, or all amplitudes are 0.

    >>> dict(superposition_circuit(ForkLattice(1, 2), {"01": 1, "10": 1}).count_ops())["cx"]
    1
    """
    check_int("the number of terms", len(amplitudes), most=MAX_TERMS)
    return sum_of_terms(lattice, amplitudes)


def sum_of_terms(
    lattice: ForkLattice | TriangleRing, amplitudes: Mapping[str, complex]
) -> QuantumCircuit:
    """As ``superposition_circuit``, for a caller that has a limit of its own."""
    scaled = zip(amplitudes, rescaled(list(amplitudes.values())).tolist())
    terms = {int(lattice.to_bitstring(bits), 2): a for bits, a in scaled if a}
    qubits = range(lattice.num_qubits)
    undo = QuantumCircuit(lattice.num_qubits)
    while len(terms) > 1:
        first, *others = terms
        difference = min((first ^ other for other in others), key=int.bit_count)
        pivot = difference & -difference
        target = pivot.bit_length() - 1
        for q in qubits:
            if q != target and difference >> q & 1:
                undo.cx(target, q)
        terms = {s ^ difference ^ pivot if s & pivot else s: a for s, a in terms.items()}
        low = next(iter(terms)) & ~pivot
        controls = _controls_that_single_out(low, terms, target, qubits)
        zero = terms[low]
        one = terms.pop(low | pivot)
        phase = cmath.phase(zero) - cmath.phase(one)
        undo.p(phase, target)
        terms = {s: a * cmath.exp(1j * phase) if s & pivot else a for s, a in terms.items()}
        turn = RYGate(-2 * math.atan2(abs(one), abs(zero)))
        setting = sum((low >> q & 1) << i for i, q in enumerate(controls))
        gate = (
            turn.control(len(controls), ctrl_state=setting, annotated=False) if controls else turn
        )
        undo.append(gate, [*controls, target])
        terms[low] = cmath.rect(math.hypot(abs(zero), abs(one)), cmath.phase(zero))
    ((last, amplitude),) = terms.items()
    circuit = QuantumCircuit(lattice.num_qubits, name="start", global_phase=cmath.phase(amplitude))
    for q in qubits:
        if last >> q & 1:
            circuit.x(q)
    return circuit.compose(undo.inverse())
