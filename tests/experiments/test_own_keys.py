"""Terms, ramps, observables and placements, from experiment files."""

from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm
from small import experiment
from stat_checks import Z_LIMIT

import qlattice as ql

CHOSEN = ["length_correlation", "curvature_correlation", "loop_propagator"]
FILE = """
[lattice]
slices = 3
columns = 3

[experiment]
kind = "quench"
kappa = [-1.0, -0.5, 0.0]
observables = ["Return chance", "length_correlation"]
snapshots = 1
terms = [
  { paulis = "NN", sites = [[1, 1], [2, 1]], weight = 0.7, each_column = true },
  { paulis = "xzy", sites = [[3, 2], [1, 1], [2, 3]], weight = 0.4 },
]
"""


def last(result):
    return result["snapshots"][-1]["observables"]


@pytest.mark.parametrize("backend", ["aer", "mps", "aer_mps"])
def test_terms_from_a_file_reach_the_simulators(cli, backend, no_drawing):
    Path("mine.toml").write_text(FILE)
    outcome = cli("run", "mine.toml", "--backend", backend, "--shots", 4000, "--out", "run")
    assert "can empty a slice" in outcome.out and "acts on arrays" in outcome.out
    lattice = ql.ForkLattice(3, 3)
    pairs = [
        (x, [q, q + 1], 0.175 * (-1) ** x.count("Z")) for q in (0, 3, 6) for x in ("ZZ", "IZ", "ZI")
    ]
    extra = SparsePauliOp.from_sparse_list([*pairs, ("XZY", [5, 0, 7], 0.4)], 9)
    plain = ql.ActionHamiltonian(lattice, [-1, -0.5, 0]).to_sparse_pauli_op()
    exact = ql.Ensemble.from_state(lattice, expm(-1j * (plain + extra).to_matrix())[:, 7])
    stages, start = last(ql.open_run("run").result), lattice.decode("000000111")
    for name in ("forks", "return_chance", "length_correlation"):
        value, shots = exact.estimate(name, start=start).mean, stages["kept"][name]
        assert np.allclose(stages["exact"][name]["mean"], value)
        assert np.all(
            abs(shots["mean"] - np.array(value)) < Z_LIMIT * np.array(shots["error"]) + 0.01
        )


@pytest.mark.long
def test_terms_and_a_ramp_on_a_long_lattice(no_drawing):
    terms = [{"paulis": "NN", "sites": [[1, 1], [2, 2]], "weight": 1.5, "each_column": True}]
    keys = {
        "terms": terms,
        "ramp": {"kappa": [0.5, 0, 0]},
        "snapshots": 1,
        "time": 0.6,
        "shots": 500,
    }
    stages = last(
        ql.run_experiment(experiment("quench", 3, 7, "strip", **keys), backend="mps").result
    )
    assert stages["ideal"]["forks"]["mean"] == pytest.approx(
        stages["exact"]["forks"]["mean"], abs=0.02
    )


@pytest.mark.long
def test_a_ramp_at_several_speeds(no_drawing):
    keys = {"kappa": -3, "ramp": {"kappa": 0.0}, "placement": "symmetric", "snapshots": 1}
    ramp = experiment("quench", 2, 3, shots=100, **keys)
    slow, fast = (last(ql.run_experiment(ramp.replace(time=t)).result) for t in (30, 0.3))
    sector = ql.ActionHamiltonian(ramp.lattice, 0).sector()
    ground = sector.lowest_levels(1)[1][:, 0] ** 2 @ np.bitwise_count(sector.states)
    for stage in ("exact", "ideal"):
        assert (
            abs(slow[stage]["forks"]["mean"] - ground)
            < 0.15
            < ground - fast[stage]["forks"]["mean"]
        )


def test_placement_matters_and_the_symmetric_one_does_not(no_drawing):
    def volume(start, **keys):
        quench = experiment("quench", 3, 4, kappa=-0.5, start=start, snapshots=1, shots=10, **keys)
        stages = last(ql.run_experiment(quench).result)
        assert stages["ideal"]["forks"]["mean"] == pytest.approx(
            stages["exact"]["forks"]["mean"], abs=0.03
        )
        return stages["exact"]["forks"]["mean"]

    apart = [[1, 0, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0]]
    assert [volume([1, 2, 3]), volume(apart)] == pytest.approx([4.48, 4.85], abs=0.005)
    assert volume(apart, placement="symmetric") == volume([1, 2, 3], placement="symmetric")


@pytest.mark.parametrize(
    ("shape", "weights"),
    [
        ((3, 4), {(1, 2, 3): 1}),
        ((3, 4), {(1, 2, 2, 3): 1}),
        ((3, 4), {(1, 2, 3, 1, 2, 3): 1}),
        ((3, 4, "strip"), {(1, 2, 3): 1}),
        ((3, 3, "torus"), {(1, 2, 2, 3): 1}),
        ((3, 3), {(1, 2, 3): 0.6, (1, 2, 3, 3): -0.8}),
    ],
)
def test_the_symmetric_state_against_every_array(shape, weights):
    lattice = ql.ForkLattice(*shape)
    amplitudes = {ql.Triangulation.from_string(x, lattice.topology): a for x, a in weights.items()}
    expected = np.zeros(2**lattice.num_qubits)
    for index in range(len(expected)):
        array = lattice.to_array(f"{index:0{lattice.num_qubits}b}")
        if array.any(axis=1).all() and (t := lattice.decode(array)) in amplitudes:
            expected[index] = amplitudes[t] / lattice.multiplicity(t) ** 0.5
    circuit = ql.symmetric_circuit(lattice, amplitudes)
    assert np.allclose(Statevector(circuit).data, expected, atol=1e-7)
    # Qiskit's StatePreparation takes about one CX for each amplitude.
    assert circuit.count_ops()["cx"] < len(expected) / 5


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("path-integral", {"beta": 0.5}),
        ("equilibrium", {"preparation": "direct", "beta": 0.3}),
        ("quantum-mcmc", {"rounds": 250, "chains": 24, "steps": 1}),
        ("ground-state", {"sweeps": 4, "terms": [{"paulis": "ZZ", "sites": [[1, 1], [2, 2]]}]}),
    ],
)
def test_every_kind_compares_the_chosen_observables(kind, keys, no_drawing):
    keys = keys | {
        "kappa": [-0.9, -0.3, -0.6],
        "observables": CHOSEN,
        "monte_carlo_samples": 30_000,
    }
    result = ql.run_experiment(experiment(kind, 3, 2, **keys)).result
    assert result["verdict"]["outcome"] == "agree"
    for label in ("length_correlation_1_2", "curvature_correlation_0", "loop_propagator_2_1"):
        entry = result["comparison"][label]
        sampled = entry["monte_carlo"]
        assert 0 < abs(sampled["mean"] - entry["exact"]) < Z_LIMIT * sampled["error"]
        assert entry["quantum"]["mean"] == pytest.approx(entry["exact"], abs=0.03)


def test_monte_carlo_alone_with_beta(no_drawing):
    keys = {"beta": 0.5, "kappa": [-1, -0.8, -1], "observables": CHOSEN, "samples": 20_000}
    capped, free = (
        ql.run_experiment(experiment("monte-carlo", 3, 2, **keys, **more)).result["chain"]
        for more in ({"max_forks": 6}, {})
    )
    found = capped["estimates"]["forks"]
    assert abs(found["mean"] - capped["exact"]["forks"]) < Z_LIMIT * found["error"]
    assert not free["exact"] and "β = 0.5" in free["measure"]


@pytest.mark.long
def test_a_report_adds_observables_from_the_counts(cli):
    quench = experiment("quench", 3, 2, steps=1, snapshots=1, shots=4000)
    ql.run_experiment(quench, backend="fake_heron", out="run")
    saved = {path: path.read_bytes() for path in Path("run/batches").rglob("*.json")}
    assert cli("report", "run", "--observable", "loop_propagator,return_chance").code == 0
    assert cli("report", "run", "--observable", "loop").code == 2
    stages = last(ql.open_run("run").analyse())
    assert np.sum(stages["mitigated"]["loop_propagator"]["mean"]) == pytest.approx(1)
    assert 0 < stages["exact"]["return_chance"]["mean"] < 1
    assert "Return chance against time" in Path("run/report.html").read_text()
    assert saved == {path: path.read_bytes() for path in saved}


@pytest.mark.long
def test_a_sweep_adds_observables_with_no_point_computed_again():
    base, scan = (
        experiment("path-integral", 3, 2, monte_carlo_samples=4000),
        {"kappa": [-1, [-1, -0.5, -1]]},
    )
    ql.sweep(base, scan, out="sweep", workers=1)
    again = ql.sweep(base.replace(observables=["length_correlation"]), scan, out="sweep", workers=1)
    sources = [row["source"] for row in again.rows if row["observable"] == "length_correlation_1_2"]
    assert again.computed == 0 and {"quantum", "monte_carlo", "exact"} <= set(sources)
    assert "Length correlation against kappa" in Path("sweep/report.html").read_text()


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("quench", {"kappa": [-1, -1]}, "one for each of 3 slices"),
        ("quench", {"kappa": [-1, "a", 0]}, "kappa is 'a'"),
        ("quench", {"terms": [{"paulis": "XQ", "sites": [[1, 1], [1, 2]]}]}, "X, Y, Z and N"),
        ("quench", {"terms": [{"paulis": "X", "sites": [[0, 1]]}]}, "at least 1"),
        ("quench", {"terms": [{"paulis": "XX", "sites": [[1, 1], [1, 1]]}]}, "site twice"),
        ("quench", {"terms": [{"pauli": "X"}]}, "did you mean 'paulis'"),
        ("quench", {"terms": "X"}, "no list of tables"),
        ("quench", {"ramp": [{"kappa": 0}, {"at": 0.5, "kappa": 1}]}, "do not rise"),
        ("quench", {"ramp": {"kappa": 0}, "tolerance": 0.1}, "accuracy or steps"),
        (
            "quench",
            {"placement": "symmetric", "start": [1, 2, 2, 3], "columns": 12},
            "limit is 2,000",
        ),
        ("equilibrium", {"observables": ["return_chance"]}, "needs a quench"),
        ("path-integral", {"beta": 9}, "beta"),
        (
            "ground-state",
            {"terms": {"paulis": "Z", "sites": [[1, 1]]}, "columns": 8},
            "more than 18",
        ),
    ],
)
def test_bad_keys(kind, keys, message):
    with pytest.raises(ql.InputError, match=message):
        ql.dry_run(experiment(kind, 3, 3).replace(**keys))
