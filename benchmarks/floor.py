"""Our two-qubit gates beside those of stock Qiskit, on circuits of every kind.

    python benchmarks/floor.py [spread] [large] [ground]

Qiskit has level 3, the best of five seeds, and the same usable couplers.
"""

import sys
import warnings

from common import EXTENDED, print_header, print_machine, print_row, small
from qiskit import transpile

import qlattice as ql
from qlattice.compiler.routing.device import Device
from qlattice.experiments.experiment import kind_of
from qlattice.simulation.noise.fake_devices import fake_device

DEVICES = ("fake_boston", "fake_berlin")


def qiskits_gates(circuit, device, layout_method=None):
    couplers = Device.from_target(device.target, circuit.num_qubits).coupling_map()
    options = {"coupling_map": couplers, "basis_gates": ["cz", "rz", "sx", "x"]}
    tries = (
        transpile(
            circuit, optimization_level=3, seed_transpiler=s, layout_method=layout_method, **options
        )
        for s in range(1, 6)
    )
    return min(found.count_ops().get("cz", 0) for found in tries)


def of_a_run(experiment, place=-1):
    return list(kind_of(experiment).batch([], 0).circuits.values())[place]


def quench(*shape, **keys):
    return of_a_run(small("quench", *shape, **{"steps": 2, "snapshots": 1} | keys))


def on_ring(forks, kind, **keys):
    return of_a_run(
        ql.load_experiment({"ring": {"forks": forks}, "experiment": {"kind": kind} | keys})
    )


FAR_TERM = [{"paulis": "XZX", "sites": [[1, 1], [2, 2], [3, 3]], "weight": 0.3}]
EACH_COLUMN = [{"paulis": "ZZ", "sites": [[1, 1], [2, 1]], "weight": 0.3, "each_column": True}]
TWO_STATES = [{"state": [1, 2, 3]}, {"state": [1, 1, 2, 3, 3], "amplitude": [0, 1]}]
TWO_WORDS = [{"state": {"flat": 2}}, {"state": {"flat": 4}}]
SPREAD = {
    "quench, 2×2": lambda: quench(2, 2),
    "quench, 3×3": lambda: quench(3, 3),
    "quench, 3×4 strip, first order": lambda: quench(3, 4, "strip", steps=1, order=1),
    "quench, 3×3 torus": lambda: quench(3, 3, "torus"),
    "slices that do not interact": lambda: quench(2, 5, hop=[1, 1, 1], split=[1, 1, 1]),
    "superposed start": lambda: quench(3, 3, start=TWO_STATES, steps=1),
    "symmetric start": lambda: quench(3, 3, placement="symmetric", steps=1),
    "path-integral start": lambda: quench(3, 3, start="path-integral", start_kappa=-1, steps=1),
    "a term on three sites": lambda: quench(3, 3, terms=FAR_TERM),
    "a term on each column": lambda: quench(3, 3, terms=EACH_COLUMN),
    "path integral, 3×4": lambda: of_a_run(small("path-integral", 3, 4)),
    "equilibrium, direct": lambda: of_a_run(small("equilibrium", 3, 4, preparation="direct")),
    "equilibrium, ramp": lambda: of_a_run(small("equilibrium", 2, 4, time=2, steps=3)),
    "ground state, geometry": lambda: of_a_run(small("ground-state", 2, 4, sweeps=1), 0),
    "ground state, moves": lambda: of_a_run(small("ground-state", 2, 4, sweeps=1)),
    "ring of 8": lambda: on_ring(4, "quench", rigidity=1, steps=2, snapshots=1),
    "ring of 14": lambda: on_ring(7, "quench", rigidity=1, steps=3, snapshots=1),
    "ring, superposed": lambda: on_ring(4, "quench", start=TWO_WORDS, steps=1, snapshots=1),
    "ring, Dicke state": lambda: on_ring(5, "path-integral"),
    "ring, open chain": lambda: on_ring(6, "path-integral", rigidity=1),
}
MAIN_JOB = ql.ActionHamiltonian(ql.ForkLattice(3, 4), -0.5)
LONG_STRIP = ql.ActionHamiltonian(ql.ForkLattice(3, 34, "strip"), -0.25, **EXTENDED)
ONE_SLICE = ql.ActionHamiltonian(ql.ForkLattice(1, 100), -0.5, hop=(1, 1, 1), split=(0, 0, 0))
LARGE = {
    "path integral, 4×15": lambda: ql.path_integral_circuit(ql.ForkLattice(4, 15), -0.6),
    "four first-order steps, 1×100": lambda: ql.trotter_circuit(ONE_SLICE, 1.0, 4, 1),
}
GROUND = {
    "3×4, 3 sweeps": lambda: ql.ground_state_circuit(MAIN_JOB, sweeps=3),
    "3×4 to 0.43%, for a device": lambda: ql.ground_state_circuit(
        MAIN_JOB, tolerance=0.0043, for_device=True
    ),
    "3×34, 1 sweep": lambda: ql.ground_state_circuit(LONG_STRIP, sweeps=1),
    "3×34 to 0.3%, for a device": lambda: ql.ground_state_circuit(
        LONG_STRIP, tolerance=0.003, for_device=True
    ),
}


def table(cases):
    print_header("circuit", "all-to-all", *(f"{name}: ours / Qiskit" for name in DEVICES))
    for name, make in cases.items():
        circuit = make()
        cells = [f"{ql.circuit_cost(circuit).two_qubit_gates:,}"]
        for device in map(fake_device, DEVICES):
            ours = ql.compile_circuit(circuit, device).count_ops()["cz"]
            # Qiskit's search for a layout with no swap takes minutes where there is none.
            is_hopeless = circuit.num_qubits > 20 and cells[0] != f"{ours:,}"
            theirs = qiskits_gates(circuit, device, "sabre" if is_hopeless else None)
            cells.append(f"{ours:,} / {theirs:,}")
        print_row(name, *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ql.QlatticeWarning)
    print_machine("qiskit")
    for part in sys.argv[1:] or ["spread", "large", "ground"]:
        table({"spread": SPREAD, "large": LARGE, "ground": GROUND}[part])
