"""Ground states with the paper's moves at size, and a quench from one on 102 qubits.

    python benchmarks/ground_quench.py [pinched] [quench]

Each run has a process of its own, and starts from an empty cache of tuned circuits.
"""

import logging
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import EXTENDED, in_fresh_process, print_header, print_machine, print_row, small
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from threadpoolctl import threadpool_limits

import qlattice as ql
from qlattice.display import with_error

COLUMNS = 34
START_KAPPA = -0.25
KAPPA = -0.5
TRUNCATION = {"chi_max": 32, "svd_min": 1e-6}
FORKS = np.diag(np.bitwise_count(np.arange(8)).astype(float))


def _run(experiment, folder):
    ql.run_experiment(experiment, out=folder)


def cold_run(experiment, folder):
    """The result, the time and the memory. What was tuned stays in the folder's cache."""
    scratch = Path(tempfile.mkdtemp(dir=folder))
    os.environ["XDG_CACHE_HOME"] = str(scratch / "cache")
    seconds, memory = in_fresh_process(_run, experiment, scratch / "run")
    return ql.open_run(scratch / "run").result, f"{seconds:.0f} s", f"{memory / 1e9:.2f} GB"


def pinched(folder):
    print_header("lattice", "tolerance", "energy error", "CZs", "verdict", "time", "memory")
    cases = [((3, 10, "strip"), 0.005), ((3, 20, "strip"), 0.01), ((5, 6, "cylinder"), 0.005)]
    for shape, tolerance in cases:
        keys = {"kappa": -0.5, "tolerance": tolerance, "backend": "mps"}
        result, *usage = cold_run(small("ground-state", *shape, **keys), folder)
        level = result["tuning"]["levels"][-1]
        print_row(
            "{}×{} {}".format(*shape),
            f"{tolerance:.1%}",
            f"{level['energy_error']:.2%}",
            f"{level['two_qubit_gates']:,}",
            result["verdict"]["outcome"],
            *usage,
        )


def on_two_columns(matrix):
    from tenpy.linalg import np_conserved as npc

    leg = npc.LegCharge.from_trivial(8)
    tensor = matrix.reshape(8, 8, 8, 8).transpose(1, 0, 3, 2)
    legs = [leg, leg, leg.conj(), leg.conj()]
    return npc.Array.from_ndarray(tensor, legs, labels=["p0", "p1", "p0*", "p1*"])


def tenpy_model(kappa):
    """One site for each column. Every bond of the strip lies within two columns."""
    import tenpy
    from tenpy.linalg import np_conserved as npc

    pair = ql.ActionHamiltonian(ql.ForkLattice(3, 2, "strip"), 0.0, **EXTENDED)
    moves = pair.to_sparse_pauli_op().to_matrix().real
    leg = npc.LegCharge.from_trivial(8)
    chain = tenpy.models.lattice.Chain(COLUMNS, tenpy.networks.site.Site(leg, F=FORKS))
    bonds = [None]
    for column in range(COLUMNS - 1):
        left = np.kron(np.eye(8), FORKS) * (1 if column == 0 else 0.5)
        right = np.kron(FORKS, np.eye(8)) * (1 if column == COLUMNS - 2 else 0.5)
        matrix = moves - 2 * kappa * (left + right)
        bonds.append(on_two_columns(matrix))
    return tenpy.models.model.NearestNeighborModel(chain, bonds)


def product_state(model, column):
    import tenpy

    sites = model.lat.mps_sites()
    return tenpy.MPS.from_product_state(sites, [column] * COLUMNS, unit_cell_width=COLUMNS)


def by_dmrg():
    import tenpy
    from tenpy.algorithms import dmrg

    model = tenpy_model(START_KAPPA)
    state = product_state(model, np.ones(8) / 8**0.5)
    operator = tenpy.models.model.MPOModel(model.lat, model.calc_H_MPO_from_bond())
    options = {"trunc_params": TRUNCATION, "max_E_err": 1e-7, "max_S_err": 1e-3}
    dmrg.TwoSiteDMRGEngine(state, operator, options).run()
    return state


def by_our_circuit():
    """The state that the run starts from, so that the error of the steps shows alone."""
    from tenpy.algorithms import tebd

    h = ql.ActionHamiltonian(ql.ForkLattice(3, COLUMNS, "strip"), START_KAPPA, **EXTENDED)
    circuit = ql.ground_state_circuit(h)
    model = tenpy_model(START_KAPPA)
    state = product_state(model, 0)
    engine = tebd.TEBDEngine(state, model, {"trunc_params": TRUNCATION})
    for item in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        column = min(min(qubits) // 3, COLUMNS - 2)
        pair = QuantumCircuit(6)
        pair.append(item.operation, [qubit - 3 * column for qubit in qubits])
        engine.update_bond(column + 1, on_two_columns(Operator(pair).data))
    state.canonical_form()
    return state


def evolved_by_tenpy(state):
    """The values at time 0, and after fourth-order steps of length 0.1 to time 1."""
    from tenpy.algorithms import tebd

    model = tenpy_model(KAPPA)

    def values():
        return {
            "forks": state.expectation_value("F").sum(),
            "energy": model.bond_energies(state).sum(),
            "entanglement_entropy": state.entanglement_entropy()[COLUMNS // 2 - 1],
        }

    first = values()
    options = {"trunc_params": TRUNCATION, "order": 4, "dt": 0.1, "N_steps": 10}
    tebd.TEBDEngine(state, model, options).run()
    state.canonical_form()
    return first, values()


def _middle(value):
    """Of a value that has one entry for each cut."""
    return np.ravel(value)[np.size(value) // 2]


def quench(folder):
    keys = {"start_kappa": START_KAPPA, "kappa": KAPPA, "backend": "mps", **EXTENDED}
    observables = ["energy", "entanglement_entropy"]
    experiment = small(
        "quench", 3, COLUMNS, "strip", start="ground-state", observables=observables, **keys
    )
    result, *usage = cold_run(experiment, folder)
    print(f"\nqlattice: {', '.join(usage)}. {result['verdict']['text']} {result['warnings']}")
    with threadpool_limits(1):  # More threads only slow it down.
        peers = [evolved_by_tenpy(start()) for start in (by_our_circuit, by_dmrg)]
    ours = ("valid shots", "ideal circuit")
    print_header("time", "observable", *ours, "TeNPy from our start", "TeNPy from DMRG")
    for snapshot, *theirs in zip([result["snapshots"][0], result["snapshots"][-1]], *peers):
        stages = snapshot["observables"]
        for name in theirs[0]:
            shots = stages["kept"].get(name)
            print_row(
                f"{snapshot['time']:g}",
                name,
                with_error(shots["mean"], shots["error"]) if shots else "",
                f"{_middle(stages['ideal'][name]['mean']):.3f}",
                *(f"{values[name]:.3f}" for values in theirs),
            )


if __name__ == "__main__":
    print_machine("physics-tenpy")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        for part in (pinched, quench):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(scratch)
