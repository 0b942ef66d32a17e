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
from common import EXTENDED, in_fresh_process, print_header, print_machine, print_row, small, timed
from threadpoolctl import threadpool_limits

import qlattice as ql
from qlattice.display import with_error

COLUMNS = 34
START_KAPPA = -0.25
KAPPA = -0.5
FORKS = np.diag(np.bitwise_count(np.arange(8)).astype(float))


def _run(experiment, folder):
    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
    ql.run_experiment(experiment, out=folder / "run")


def cold_run(experiment):
    """The result, the time and the memory."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, memory = in_fresh_process(_run, experiment, Path(folder))
        return ql.open_run(Path(folder, "run")).result, f"{seconds:.0f} s", f"{memory / 1e9:.2f} GB"


def pinched():
    print_header("lattice", "tolerance", "energy error", "CZs", "verdict", "time", "memory")
    cases = [((3, 10, "strip"), 0.005), ((3, 20, "strip"), 0.01), ((5, 6, "cylinder"), 0.005)]
    for shape, tolerance in cases:
        keys = {"kappa": -0.5, "tolerance": tolerance, "backend": "mps"}
        result, *usage = cold_run(small("ground-state", *shape, **keys))
        level = result["tuning"]["levels"][-1]
        print_row(
            "{}×{} {}".format(*shape),
            f"{tolerance:.1%}",
            f"{level['energy_error']:.2%}",
            f"{level['two_qubit_gates']:,}",
            result["verdict"]["outcome"],
            *usage,
        )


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
        tensor = matrix.reshape(8, 8, 8, 8).transpose(1, 0, 3, 2)
        legs = [leg, leg, leg.conj(), leg.conj()]
        bonds.append(npc.Array.from_ndarray(tensor, legs, labels=["p0", "p1", "p0*", "p1*"]))
    return tenpy.models.model.NearestNeighborModel(chain, bonds)


def with_tenpy():
    """From its own DMRG ground state, by fourth-order steps of length 0.1."""
    import tenpy
    from tenpy.algorithms import dmrg, tebd

    logging.disable(logging.WARNING)
    start = tenpy_model(START_KAPPA)
    sites = start.lat.mps_sites()
    state = tenpy.MPS.from_product_state(
        sites, [np.ones(8) / 8**0.5] * COLUMNS, unit_cell_width=COLUMNS
    )
    truncation = {"chi_max": 32, "svd_min": 1e-6}
    operator = tenpy.models.model.MPOModel(start.lat, start.calc_H_MPO_from_bond())
    options = {"trunc_params": truncation, "max_E_err": 1e-7, "max_S_err": 1e-3}
    ground_energy, _ = dmrg.TwoSiteDMRGEngine(state, operator, options).run()
    later = tenpy_model(KAPPA)
    options = {"trunc_params": truncation, "order": 4, "dt": 0.1, "N_steps": 10}

    def values():
        return {
            "forks": state.expectation_value("F").sum(),
            "energy": later.bond_energies(state).sum(),
            "entanglement_entropy": state.entanglement_entropy()[COLUMNS // 2 - 1],
        }

    first = values()
    tebd.TEBDEngine(state, later, options).run()
    state.canonical_form()
    return ground_energy, first, values()


def _middle(value):
    """Of a value that has one entry for each cut."""
    return np.ravel(value)[np.size(value) // 2]


def quench():
    keys = {"start_kappa": START_KAPPA, "kappa": KAPPA, "backend": "mps", **EXTENDED}
    observables = ["energy", "entanglement_entropy"]
    experiment = small(
        "quench", 3, COLUMNS, "strip", start="ground-state", observables=observables, **keys
    )
    result, *usage = cold_run(experiment)
    print(f"\nqlattice: {', '.join(usage)}. {result['verdict']['text']} {result['warnings']}")
    with threadpool_limits(1):  # More threads only slow it down.
        seconds, (ground_energy, *theirs) = timed(with_tenpy)
    print(f"TeNPy, with no shots: {seconds:.0f} s. Its ground state has {ground_energy:.4f}.")
    print_header("time", "observable", "valid shots", "ideal circuit", "TeNPy")
    for snapshot, peer in zip([result["snapshots"][0], result["snapshots"][-1]], theirs):
        stages = snapshot["observables"]
        for name, value in peer.items():
            shots = stages["kept"].get(name)
            print_row(
                f"{snapshot['time']:g}",
                name,
                with_error(shots["mean"], shots["error"]) if shots else "",
                f"{_middle(stages['ideal'][name]['mean']):.3f}",
                f"{value:.3f}",
            )


if __name__ == "__main__":
    print_machine("physics-tenpy")
    for part in (pinched, quench):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
