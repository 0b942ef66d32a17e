"""The fewest two-qubit gates with which each route answers one question. Needs `benchmark`.

    python benchmarks/gates_per_answer.py [3x4] [4x6] [bonds]

The answer is the distribution over geometries at time 2, within a total variation distance of 0.01,
with the paper's moves at κ = −0.5 from a full first column. Each route is a product formula, with
its best order and steps. With `bonds`, the slow routes through Pauli strings are left out.
"""

import math
import sys
from functools import cache, lru_cache, partial

import numba
import numpy as np
from common import pauli_circuit, print_header, print_machine, print_row
from gate_counts import (
    as_unitaries,
    level_three,
    rustiq_circuit,
    size,
    symphony_circuit,
    tket_circuits,
)
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from qiskit_ibm_runtime.fake_provider import FakeBerlin, FakeBoston

import qlattice as ql
from qlattice.compiler.compile import Compiler
from qlattice.compiler.formulas.circuit import layers_circuit
from qlattice.compiler.formulas.improved import improved_layers
from qlattice.compiler.formulas.known_bits import use_known_bits
from qlattice.geometry.shots import classify_all_arrays
from qlattice.model.evolution import Evolution
from qlattice.simulation.samples import measured
from qlattice.tuning.quench import SnapshotTuner, tuning_lattice

TIME, DISTANCE, SUZUKI = 2.0, 0.01, 1 / (4 - 4 ** (1 / 3))
SWEEPS_PER_STEP = {1: 1, 2: 2, 4: 10}


def from_sweeps(sweep, steps, order):
    """A product formula, from a function that gives one first-order sweep of any duration."""
    sweep = cache(sweep)
    circuit = sweep(TIME / steps / min(order, 2)).copy_empty_like()
    for share in ([SUZUKI] * 2 + [1 - 4 * SUZUKI] + [SUZUKI] * 2 if order == 4 else [1]) * steps:
        duration = share * TIME / steps / min(order, 2)
        circuit.compose(sweep(duration), inplace=True)
        if order > 1:
            circuit.compose(sweep(-duration).inverse(), inplace=True)
    return circuit


def fused(circuit):
    """The same unitary in blocks of up to five qubits, which is quicker to simulate."""
    blocks = []
    for item in circuit.data:
        wires = {circuit.find_bit(q).index for q in item.qubits}
        last = max((i for i, (on, _) in enumerate(blocks) if on & wires), default=0)
        host = next((b for b in blocks[last:] if b[0] & wires and len(b[0] | wires) <= 5), None)
        if host is None:
            blocks.append(host := (set(), []))
        host[0].update(wires)
        host[1].append(item)
    out = QuantumCircuit(circuit.num_qubits)
    for on, items in blocks:
        part, wires = QuantumCircuit(len(on)), sorted(on)
        for item in items:
            part.append(
                item.operation, [wires.index(circuit.find_bit(q).index) for q in item.qubits]
            )
        out.unitary(Operator(part), wires)
    return out


@numba.njit(fastmath=True)
def apply_block(state, matrix, offsets, bases):
    """On many settings of the other qubits at once; `state` is [index, real or imaginary].

    Aer is several times slower on these blocks, which are mostly zeros.
    """
    size, tile = len(offsets), min(128, len(bases))
    old, new = np.empty((2, size, tile), np.float32), np.empty((2, tile), np.float32)
    for places in bases.reshape(-1, tile):
        for j in range(size):
            for t in range(tile):
                old[0, j, t] = state[places[t] | offsets[j], 0]
                old[1, j, t] = state[places[t] | offsets[j], 1]
        for i in range(size):
            new[:] = 0
            for j in range(size):
                x, y = matrix[i, j].real, matrix[i, j].imag
                if abs(x) + abs(y) > 1e-12:
                    for t in range(tile):
                        new[0, t] += x * old[0, j, t] - y * old[1, j, t]
                        new[1, t] += x * old[1, j, t] + y * old[0, j, t]
            for t in range(tile):
                state[places[t] | offsets[i], 0] = new[0, t]
                state[places[t] | offsets[i], 1] = new[1, t]


@lru_cache(maxsize=32)
def settings_of(qubits):
    """Every index in which only these qubits are set."""
    found = np.zeros(1, np.uint32)
    for qubit in qubits:
        found = np.concatenate([found, found | 1 << qubit])
    return found


def chances_after(circuit, start):
    state = np.zeros((2**circuit.num_qubits, 2), np.float32)
    state[start, 0] = 1
    for item in circuit.data:
        wires = [circuit.find_bit(q).index for q in item.qubits]
        others = [q for q in range(circuit.num_qubits) if q not in wires]
        matrix = item.operation.to_matrix().astype(np.complex64)
        apply_block(state, matrix, settings_of(tuple(wires)), settings_of(tuple(others)))
    return (state**2).sum(axis=1)


class Question:
    def __init__(self, slices, columns):
        self.h = ql.ActionHamiltonian(lattice := ql.ForkLattice(slices, columns), -0.5)
        self.start = QuantumCircuit(lattice.num_qubits)
        self.start.x(range(slices))
        self.geometries = classify_all_arrays(lattice)[0]
        vector = np.eye(1, 2**lattice.num_qubits, 2**slices - 1, complex)[0]
        self.exact = self.distribution(abs(Evolution(self.h).evolve(vector, TIME)) ** 2)

    def distribution(self, chances):
        """Shots with an empty slice are discarded, on every route."""
        valid = np.bincount(self.geometries, chances)[:-1]
        return valid / valid.sum()

    def distance(self, evolution):
        chances = chances_after(evolution, 2**self.h.lattice.slices - 1)
        return abs(self.distribution(chances) - self.exact).sum() / 2

    def best_formula(self, build, other_orders=(1, 4)):
        """(steps, order). Another order is searched only if it passes with fewer sweeps."""
        error = cache(lambda steps, order: self.distance(build(steps, order)))

        def fewest(steps, order):
            fails, passes = 0, math.inf
            while passes - fails > 1:
                distance = error(steps, order)
                fails, passes = (fails, steps) if distance <= DISTANCE else (steps, passes)
                guess = math.ceil(steps * (distance / DISTANCE) ** (1 / order))
                steps = min(max(guess, fails + 1), passes - 1)
            return passes, order

        best = fewest(10, 2)
        for order in other_orders:
            most = (best[0] * SWEEPS_PER_STEP[best[1]] - 1) // SWEEPS_PER_STEP[order]
            if most and error(most, order) <= DISTANCE:
                best = fewest(most, order)
        return best

    def best_tuned(self, plain_sweeps):
        """The sweeps and their circuit. The angles are fitted to other starts, on four columns."""
        lattice = self.h.lattice
        narrow = [{("1" * lattice.slices).zfill(tuning_lattice(lattice).num_qubits): 1 + 0j}]
        tuner = SnapshotTuner(self.h, TIME, narrow, narrow)
        build = cache(
            lambda n: layers_circuit(lattice, tuner.with_half_steps(n).formula.layers(self.h))
        )
        passes = cache(lambda n: self.distance(fused(build(n))) <= DISTANCE)
        sweeps = round(0.7 * plain_sweeps)
        while not passes(sweeps):
            sweeps += 1
        while passes(sweeps - 1):
            sweeps -= 1
        return sweeps, build(sweeps)


def routes(question, devices, with_paulis):
    """For each: its name, its formula, and its gates on each device."""
    h, start = question.h, question.start

    def pauli(grouped, duration):
        return pauli_circuit(h, duration, 1, 1, grouped)

    def searched(sweep):
        return question.best_formula(partial(from_sweeps, lambda duration: fused(sweep(duration))))

    def counted(circuit, seeds=1):
        return [level_three(start.compose(circuit), device, seeds)[0] for device in devices]

    def compiled(evolution):
        ours = measured(use_known_bits(start.compose(evolution)), h.lattice.num_qubits)
        return [size(Compiler(x, 1, False).compile(ours, True))[0] for x in devices]

    formula = question.best_formula(lambda *formula: fused(ql.trotter_circuit(h, TIME, *formula)))
    sweeps, tuned = question.best_tuned(formula[0] * SWEEPS_PER_STEP[formula[1]])

    def improved(steps, order):
        return layers_circuit(h.lattice, improved_layers(h, TIME, steps))

    fewer = question.best_formula(lambda *formula: fused(improved(*formula)), other_orders=())
    plain = ql.trotter_circuit(h, TIME, *formula)
    default = improved(*fewer) if fewer < formula else plain
    print_row("distance of the default", f"{question.distance(fused(default)):.4f}")
    yield "qlattice, default", min(fewer, formula), compiled(default)
    yield "qlattice, tuned", (f"{sweeps / 2:g}", 2), compiled(tuned)
    yield "qlattice, plain formula", formula, compiled(plain)
    yield "Qiskit, our improved bonds", fewer, counted(as_unitaries(improved(*fewer)), 3)
    yield "Qiskit, bond unitaries", formula, counted(as_unitaries(plain), 3)
    if not with_paulis:
        return
    for name, grouped in (("Qiskit, grouped", True), ("Qiskit, sorted", False)):
        formula = searched(lambda duration, grouped=grouped: pauli(grouped, duration).decompose())
        yield name, formula, counted(pauli_circuit(h, TIME, *formula, grouped), 3)
    # These two keep the sorted order of the terms, and so its formula.
    yield (
        "Rustiq",
        formula,
        counted(from_sweeps(lambda t: rustiq_circuit(pauli(False, t)), *formula)),
    )
    tket = cache(lambda duration: list(tket_circuits(pauli(False, duration))))
    both = [counted(from_sweeps(lambda t, i=i: tket(t)[i], *formula)) for i in (0, 1)]
    yield "TKET", formula, np.min(both, axis=0)
    symphony = cache(partial(symphony_circuit, h))
    yield "Symphony", (formula := searched(symphony)), counted(from_sweeps(symphony, *formula))


if __name__ == "__main__":
    print_machine("qiskit", "pytket", "phoenix-quantum")
    devices = {"all-to-all": None, "FakeBoston": FakeBoston(), "FakeBerlin": FakeBerlin()}
    for shape in [x for x in sys.argv[1:] if x != "bonds"] or ["3x4", "4x6"]:
        print_header(shape.replace("x", "×"), "steps", "order", *devices)
        question = Question(*map(int, shape.split("x")))
        counts = {}
        for name, formula, gates in routes(question, devices.values(), "bonds" not in sys.argv):
            print_row(name, *formula, *(f"{count:,}" for count in gates))
            counts[name] = np.array(gates)
        with_our_formula = counts.pop("Qiskit, our improved bonds")
        best_peer = np.min([x for name, x in counts.items() if "qlattice" not in name], axis=0)
        for name, ratios in {
            "best peer ÷ default": best_peer / counts["qlattice, default"],
            "best peer ÷ tuned": best_peer / counts["qlattice, tuned"],
            "our improved bonds in Qiskit ÷ default": with_our_formula
            / counts["qlattice, default"],
        }.items():
            print_row(name, "", "", *(f"{ratio:.2f}" for ratio in ratios))
