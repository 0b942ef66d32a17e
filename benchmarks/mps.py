"""The matrix-product-state simulator against TeNPy, quimb and Aer, and on ten times the columns.

python benchmarks/mps.py [peers] [aer] [scaling] [cases]

The peers get the same circuit as two-column gates on one site for each column, and each is given
the least bond dimension that reaches the target. Ours has to find that for itself.
"""

# Each closure below is called before its loop moves on.
# ruff: noqa: B023

import sys
from itertools import groupby

import numpy as np
from common import in_fresh_process, print_header, print_machine, print_row, small, timed
from threadpoolctl import threadpool_limits

import qlattice as ql
from qlattice.backends.profiles import load_profile
from qlattice.backends.select import local_backend_type
from qlattice.compiler.formulas.product_formula import trotter_layers
from qlattice.compiler.synthesis.gate_list import apply_matrix
from qlattice.experiments.experiment import kind_of
from qlattice.geometry.shots import encoding_of
from qlattice.model.bonds import controlled_matrix
from qlattice.simulation.task import Task

REFERENCE, TOLERANCE, SHOTS, TIMED_SHOTS = 38.499, 0.005, 10_000, 200
START = [7 * (m % 4 == 1) for m in range(34)]
FORKS = np.bitwise_count(np.arange(8)).astype(float)


def strip(columns=34, **keys):
    start = [[int(m % 4 == 1) for m in range(columns)]] * 3
    return ql.load_experiment("quench_large").replace(
        columns=columns, start=start, snapshots=1, **keys
    )


def simulate(experiment, profile="mps", shots=SHOTS):
    """The last circuit, with its shots and its ideal values."""
    kind, backend = (
        kind_of(experiment),
        local_backend_type(load_profile(profile)).open(
            load_profile(profile), encoding_of(experiment.lattice), 1, None
        ),
    )
    circuits = {"last": kind.batch([], 0).circuits["time-1"]}
    with threadpool_limits(1, "blas"):
        return dict(backend.samples(circuits, Task(shots, {"last": 1}, kind.observer())))["last"]


def column_gates():
    """(m, matrix [left out, right out, left in, right in]), with the layers of a pairing merged."""
    h = ql.ActionHamiltonian(ql.ForkLattice(3, 34, "strip"), -0.5)

    def pairing_of(layer):
        """The phases of the forks join the first pairing, which covers every column."""
        return layer.bonds[0].pairing if layer.bonds else 0

    for pairing, layers in groupby(trotter_layers(h, 1, 8, 2), pairing_of):
        matrix = np.eye(64, dtype=complex)
        for layer in layers:
            for unitaries, bond in layer.gates():
                if bond.column == pairing:
                    qubits = tuple(q - 3 * pairing for q in bond.qubits[: 1 + len(unitaries)])
                    matrix = apply_matrix(
                        matrix, controlled_matrix(unitaries, len(unitaries) - 1), qubits
                    )
            if not layer.bonds:
                matrix = (
                    np.exp(1j * layer.fork_phase * np.bitwise_count(np.arange(64)))[:, None]
                    * matrix
                )
        yield from (
            (m, matrix.reshape(8, 8, 8, 8).transpose(1, 0, 3, 2)) for m in range(pairing, 33, 2)
        )


def with_tenpy(size, setting):
    import tenpy
    from tenpy.algorithms import tebd
    from tenpy.linalg import np_conserved as npc

    site = tenpy.networks.site.Site(leg := npc.LegCharge.from_trivial(8), F=np.diag(FORKS))
    state = tenpy.MPS.from_product_state([site] * 34, START, dtype=complex, unit_cell_width=34)
    chain = tenpy.models.lattice.Chain(34, site)
    model = tenpy.models.model.NearestNeighborModel(
        chain,
        [None]
        + [
            npc.outer(
                site.Id.replace_labels(["p", "p*"], ["p0", "p0*"]),
                site.Id.replace_labels(["p", "p*"], ["p1", "p1*"]),
            )
        ]
        * 33,
    )
    options = {"trunc_params": {"chi_max": size, "svd_min": 1e-6}}
    if setting != "svd":
        options |= {
            "cbe_expand": 0.1,
            "cbe_expand_0": 2,
            "cbe_min_block_increase": 8,
            "use_eig_based_svd": setting == "qr, eig",
            "compute_err": False,
        }
    engine = (tebd.TEBDEngine if setting == "svd" else tebd.QRBasedTEBDEngine)(
        state, model, options
    )
    for m, gate in column_gates():
        legs = [leg, leg, leg.conj(), leg.conj()]
        engine.update_bond(
            m + 1, npc.Array.from_ndarray(gate, legs, labels=["p0", "p1", "p0*", "p1*"])
        )
    state.canonical_form()
    rng = np.random.default_rng(1)
    return state.expectation_value("F").sum(), lambda shots: [
        state.sample_measurements(rng=rng) for _ in range(shots)
    ]


def with_quimb(size, setting):
    import quimb.tensor as qtn

    method, dtype = setting
    state = qtn.MPS_product_state([np.eye(8, dtype=dtype)[s] for s in START])
    info = {"cur_orthog": "calc"}
    for _, stage in groupby(column_gates(), lambda pair: pair[0] % 2):
        gates = list(stage)
        for m, gate in gates[:: 1 if gates[0][0] == 0 else -1]:
            state.gate_with_auto_swap_(
                gate.astype(dtype),
                (m, m + 1),
                info=info,
                max_bond=size,
                cutoff=1e-12,
                method=method,
            )
    state /= state.norm()
    terms = {(m,): np.diag(FORKS).astype(dtype) for m in range(34)}
    return state.compute_local_expectation_canonical(terms).real, lambda shots: list(
        state.sample(shots, seed=1)
    )


def peers():
    simulate(small("quench", 3, 8, snapshots=1, steps=1), shots=10)  # Load the kernels.
    ours, sample = min((timed(lambda: simulate(strip())) for _ in range(2)), key=lambda run: run[0])
    print_header(
        "3×34 strip",
        "bond dimension",
        "⟨F⟩",
        "evolution",
        "10,000 shots",
        "ratio",
        "without its shots",
    )
    print_row(
        "qlattice",
        sample.facts.bond_dimension,
        f"{sample.values.ideal['forks']:.4f}",
        f"{ours:.1f} s in all",
        "",
        "",
        "",
    )
    quimb_settings = [
        (method, dtype)
        for method in ("svd", "svd:eig", "svd:rand")
        for dtype in ("complex128", "complex64")
    ]
    for name, peer, settings in (
        ("TeNPy", with_tenpy, ("svd", "qr", "qr, eig")),
        ("quimb", with_quimb, quimb_settings),
    ):
        rows = []
        for setting in settings:
            for size in (24, 28, 32, 40, 48, 64):
                with threadpool_limits(1):
                    seconds, (forks, draw) = timed(lambda: peer(size, setting))
                if abs(forks - REFERENCE) <= TOLERANCE:
                    seconds = min(seconds, timed(lambda: peer(size, setting))[0])
                    with threadpool_limits(1):
                        sampling = timed(lambda: draw(TIMED_SHOTS))[0] * SHOTS / TIMED_SHOTS
                    rows.append((seconds, sampling, setting, size, forks))
                    break
        seconds, _, setting, size, forks = min(rows)
        sampling = min(row[1] for row in rows)
        ratios = f"{(seconds + sampling) / ours:.0f}", f"{seconds / ours:.1f}"
        print_row(
            f"{name} ({setting})",
            size,
            f"{forks:.4f}",
            f"{seconds:.1f} s",
            f"{sampling:.0f} s",
            *ratios,
        )


def aer():
    print_header(
        "two steps to time 0.6, 10,000 shots", "qlattice", "Aer's matrix product state", "ratio"
    )
    for order, limit in ((1, None), (2, 120)):
        two = strip(time=0.6, steps=2, order=order)
        ours, theirs = (
            timed(lambda: simulate(two))[0],
            in_fresh_process(simulate, two, "aer_mps", limit=limit)[0],
        )
        more = "over " * (limit is not None and theirs >= limit)
        print_row(
            f"order {order}", f"{ours:.1f} s", f"{more}{theirs:.0f} s", f"{more}{theirs / ours:.0f}"
        )


def scaling():
    print_header("whole run", "time", "memory")
    runs = [in_fresh_process(ql.run_experiment, strip(columns)) for columns in (34, 340)]
    for columns, (seconds, memory) in zip((34, 340), runs):
        print_row(f"3×{columns}", f"{seconds:.0f} s", f"{memory / 1e9:.2f} GB")
    print_row("ratio", *(f"{long / short:.1f}" for short, long in zip(*runs)))


def cases():
    print_header("whole run on `mps`", "time", "memory")
    step = {"steps": 1, "order": 1}
    for label, experiment in {
        "`quench_large`": ql.load_experiment("quench_large"),
        "default quench, 3×10": small("quench", 3, 10),
        "one first-order step, 5×8": small("quench", 5, 8, **step),
        "one first-order step, 6×10": small("quench", 6, 10, **step),
        **{
            f"path integral, {n}×{m}": small("path-integral", n, m)
            for n, m in ((6, 12), (8, 4), (8, 10))
        },
    }.items():
        seconds, memory = in_fresh_process(ql.run_experiment, experiment.replace(backend="mps"))
        print_row(label, f"{seconds:.0f} s", f"{memory / 1e9:.2f} GB")


if __name__ == "__main__":
    print_machine("physics-tenpy", "quimb", "qiskit-aer")
    for part in (peers, aer, scaling, cases):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
