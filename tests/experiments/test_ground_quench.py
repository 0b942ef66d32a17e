"""A quench from the ground state, and the energy and entanglement of any quench."""

import csv
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.quantum_info import Statevector, entropy, partial_trace
from small import experiment

import qlattice as ql
from qlattice.experiments.ground_start import GroundStart
from qlattice.experiments.kinds import ground_quench

pytestmark = pytest.mark.usefixtures("no_drawing")
BOTH = ["energy", "entanglement_entropy"]
# By exact diagonalisation on a 3×4 cylinder, from κ = -1 to -0.5, at the times 0, 1 and 2.
FORKS = [4.269558, 5.369968, 5.640579]
ENERGY = -7.103522
ENTANGLEMENT = [1.457342, 1.272303, 1.341603]


def from_the_ground_state(*shape, **keys):
    usual = {
        "start": "ground-state",
        "start_kappa": -1.0,
        "kappa": -0.5,
        "start_sweeps": 2,
        "snapshots": 2,
        "steps": 8,
        "shots": 4000,
        "monte_carlo_samples": 50_000,
    }
    return experiment("quench", *shape, **usual | keys)


def series(result, stage, name):
    return np.array([s["observables"][stage][name]["mean"] for s in result["snapshots"]])


def on_a_ring(**keys):
    tables = {"ring": {"forks": 4}, "experiment": {"kind": "quench", "start": {"flat": 2}}}
    return ql.load_experiment(tables).replace(**{"steps": 4, "snapshots": 2, "shots": 2000} | keys)


@pytest.mark.long
def test_the_stage_exact_starts_from_the_true_ground_state():
    quench = from_the_ground_state(3, 4, start_sweeps=0, time=2, observables=BOTH, shots=500)
    result = ql.run_experiment(quench).result
    assert series(result, "exact", "forks") == pytest.approx(FORKS, abs=1e-5)
    assert series(result, "exact", "energy") == pytest.approx([ENERGY] * 3, abs=1e-5)
    middle = series(result, "exact", "entanglement_entropy")[:, 1]
    assert middle == pytest.approx(ENTANGLEMENT, abs=1e-5)
    # The two causes add up to the whole error of the circuit, and neither is nothing.
    last = result["snapshots"][-1]
    causes = [last[key]["forks"]["mean"] for key in ("trotter_errors", "preparation_errors")]
    assert sum(causes) == pytest.approx(series(result, "ideal", "forks")[-1] - FORKS[-1], abs=1e-5)
    assert min(map(abs, causes)) > 1e-3
    assert result["verdict"]["circuit_within_tolerance"] is False


@pytest.mark.parametrize("backend", ["aer", "mps", "aer_mps"])
def test_the_start_agrees_and_the_energy_is_that_of_the_state(backend):
    run = ql.run_experiment(from_the_ground_state(observables=BOTH, backend=backend))
    assert run.comparison.agrees
    for snapshot in run.result["snapshots"]:
        stages = snapshot["observables"]
        measured = stages["kept"]["energy"]
        assert abs(measured["mean"] - stages["exact"]["energy"]["mean"]) < 4 * measured["error"]
        ideal, exact = (stages[x]["entanglement_entropy"]["mean"] for x in ("ideal", "exact"))
        assert ideal == pytest.approx(exact, abs=0.03)


def test_a_start_that_was_prepared_for_another_coupling_is_caught(monkeypatch):
    def wrong(start):
        return ql.ground_state_circuit(replace(start.h, kappa=-0.6), sweeps=1)

    monkeypatch.setattr(GroundStart, "circuit", property(wrong))
    verdict = ql.run_experiment(from_the_ground_state()).result["verdict"]
    assert (verdict["outcome"], verdict["at_fault"]) == ("disagree", ["circuit"])


@pytest.mark.long
def test_past_exact_evolution_the_preparation_is_said_to_be_unchecked(monkeypatch):
    assert ql.run_experiment(from_the_ground_state()).result["error_checks"]["preparation"][
        "checked"
    ]
    monkeypatch.setattr("qlattice.experiments.kinds.in_time.exact_states", lambda *_: None)
    result = ql.run_experiment(from_the_ground_state()).result
    assert not result["error_checks"]["preparation"]["checked"]


def test_the_drift_shows_coarse_steps():
    def drift(steps):
        quench = experiment("quench", time=2, steps=steps, order=1, observables=["energy"])
        return ql.run_experiment(quench.replace(snapshots=1, shots=4000)).result["energy_drift"]

    coarse, fine = drift(2), drift(200)
    assert abs(coarse["shots"]["mean"]) > 5 * coarse["shots"]["error"]
    assert abs(fine["shots"]["mean"]) < 4 * fine["shots"]["error"]
    assert abs(fine["ideal"]["mean"]) < abs(coarse["ideal"]["mean"]) / 10


@pytest.mark.long
def test_a_slower_ramp_leaves_less_energy_and_has_no_drift():
    ramp = from_the_ground_state(
        start_kappa=None, kappa=-1.0, ramp=[{"kappa": 0.0}], observables=["energy"], steps=30
    )
    found = ql.sweep(ramp.replace(snapshots=1), {"time": [0.01, 6.0]}, workers=1)
    sudden, slow = (
        row["mean"]
        for row in found.rows
        if (row["observable"], row["source"]) == ("excess_energy", "exact")
    )
    first, last = (ql.ActionHamiltonian(ql.ForkLattice(2, 3), x).sector() for x in (-1.0, 0.0))
    start = first.lowest_levels(1)[1][:, 0]
    expected = start @ last.matrix() @ start - last.lowest_levels(1)[0][0]
    assert sudden == pytest.approx(expected, rel=1e-3)
    assert 0 < slow < sudden / 10
    assert "against speed" in (found.path / "report.html").read_text("utf-8")
    assert all("energy_drift" not in ql.open_run(x).result for x in found.path.glob("points/*/"))


@pytest.mark.parametrize("backend", ["aer", "mps", "aer_mps"])
@pytest.mark.parametrize("topology", ["strip", "cylinder", "torus"])
def test_the_entanglement_is_qiskits(topology, backend):
    keys = {"steps": 3, "snapshots": 1, "shots": 10, "observables": ["entanglement_entropy"]}
    quench = experiment("quench", 2, 5, topology, backend=backend, start=[1, 2], **keys)
    found = series(ql.run_experiment(quench).result, "ideal", "entanglement_entropy")[-1]
    lattice = quench.lattice
    start = lattice.to_bitstring(lattice.encode(ql.Triangulation.from_string([1, 2], topology)))
    circuit = ql.trotter_circuit(ql.ActionHamiltonian(lattice, -0.75), 1.0, 3)
    state = Statevector.from_label(start).evolve(circuit)
    expected = [entropy(partial_trace(state, range(2 * cut, 10)), np.e) for cut in range(1, 5)]
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("backend", "rigidity", "observables"),
    [("aer", 1.0, BOTH), ("mps", 1.0, BOTH), ("free_fermions", 0.0, BOTH[1:])],
)
def test_a_ring_has_them_too(backend, rigidity, observables):
    ring = on_a_ring(steps=30, backend=backend, rigidity=rigidity, observables=observables)
    result = ql.run_experiment(ring).result
    for name in observables:
        expected = series(result, "exact", name)
        assert series(result, "ideal", name) == pytest.approx(expected, abs=0.01)
    assert series(result, "ideal", "entanglement_entropy")[-1].min() > 0.3


@pytest.mark.long
@pytest.mark.short_annealing
def test_a_device_gives_only_the_ideal_circuits_entanglement():
    quench = from_the_ground_state(2, 2, start_sweeps=1, steps=1, snapshots=1, observables=BOTH)
    run = ql.run_experiment(quench.replace(shots=1000), backend="fake_heron")
    stages = run.result["snapshots"][-1]["observables"]
    assert {x for x in stages if "entanglement_entropy" in stages[x]} == {"ideal", "exact"}
    assert "energy" in stages["mitigated"]
    assert "energy" in run.result["comparison"]


def test_the_dry_run_shows_the_further_circuits():
    plain = experiment("quench", steps=1, snapshots=1)
    assert list(ql.dry_run(plain)["circuits"]) == ["time-0", "time-1"]
    assert "time-1-moves-1" in ql.dry_run(plain.replace(observables=["energy"]))["circuits"]


def test_the_rows_are_those_of_the_csv():
    run = ql.run_experiment(experiment("quench", steps=2, snapshots=1, shots=100))
    with open(run.path / "result.csv", encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    assert [list(row) for row in run.rows] == [list(line) for line in lines]
    assert [row["mean"] for row in run.rows] == [float(line["mean"]) for line in lines]


def test_the_gap_and_an_expanded_level():
    keys = {"kappa": -0.5, "sweeps": 0, "shots": 200, "monte_carlo_samples": 1000}
    result = ql.run_experiment(experiment("ground-state", **keys)).result
    h = ql.ActionHamiltonian(ql.ForkLattice(2, 3), -0.5)
    sector = h.sector()
    whole = h.to_sparse_pauli_op().to_matrix()
    levels = np.linalg.eigvalsh(whole[np.ix_(sector.states, sector.states)])
    assert result["lowest_levels"] == pytest.approx(levels[:4])
    assert result["gap"] == pytest.approx(levels[1] - levels[0])
    vectors = sector.lowest_levels(2)[1]
    state = sector.expand(vectors[:, 0])
    assert whole @ state == pytest.approx(levels[0] * state)
    forks = ql.Ensemble.from_state(h.lattice, state).estimate("forks").mean
    assert forks == pytest.approx(result["comparison"]["forks"]["exact"])
    with pytest.raises(ql.InputError, match=r"vectors\[:, 0\]"):
        sector.expand(vectors)


@pytest.mark.parametrize(
    ("quench", "cure"),
    [
        (lambda: experiment("quench", start_sweeps=1), "remove it"),
        (lambda: from_the_ground_state(placement="symmetric"), "its own placement"),
        (lambda: from_the_ground_state(hop=[-1, 1, 0]), "sign problem"),
        (lambda: from_the_ground_state(start_kappa=[-1, -1, -1]), "start_kappa"),
        (lambda: on_a_ring(start="Ground State"), "is for a .lattice."),
        (lambda: on_a_ring(observables=["energy"], backend="free_fermions"), "--backend mps"),
        (lambda: experiment("path-integral", observables=["energy"]), "of the kind quench"),
        (lambda: experiment("quench", 2, 1, observables=BOTH), "no cut"),
    ],
)
def test_what_cannot_be_asked_is_refused_with_the_cure(quench, cure):
    with pytest.raises(ql.InputError, match=cure):
        ql.run_experiment(quench())


def test_an_energy_cannot_be_added_afterwards():
    run = ql.run_experiment(experiment("quench", steps=1, snapshots=1, shots=10))
    with pytest.raises(ql.InputError, match="add it to observables"):
        run.report(observables=["energy"])
    with pytest.raises(ql.InputError, match="run it with observables"):
        ql.plot_entanglement(run.result)


@pytest.mark.long
def test_the_excess_energy_from_monte_carlo_has_its_bar_and_its_warning(monkeypatch):
    quench = from_the_ground_state(observables=["energy"], snapshots=1, start_sweeps=0)

    def excess(result):
        return result["snapshots"][-1]["observables"]["ideal"]["excess_energy"]

    exact = excess(ql.run_experiment(quench).result)
    monkeypatch.setattr(ground_quench, "QUICK_STATE_QUBITS", 0)
    result = ql.run_experiment(quench).result
    sampled = excess(result)
    assert 0 < abs(sampled["mean"] - exact["mean"]) < 4 * sampled["error"] < exact["mean"] / 2
    assert not any("excess energy" in text for text in result["warnings"])
    unsure = SimpleNamespace(mean=-1.0, error=0.1, converged=False)
    chain = SimpleNamespace(estimate=lambda *_, **__: unsure)
    monkeypatch.setattr(ground_quench, "ground_state_monte_carlo", lambda *_, **__: chain)
    warnings = ql.run_experiment(quench).result["warnings"]
    assert any("excess energy is in doubt" in text for text in warnings)


@pytest.mark.long
def test_each_stage_of_a_noisy_start_energy_says_what_its_bar_leaves_out():
    quench = from_the_ground_state(2, 2, start_sweeps=1, snapshots=1, steps=2, time=0.3)
    run = ql.run_experiment(quench.replace(backend="fake_nighthawk"))
    with open(run.path / "result.csv", encoding="utf-8-sig") as file:
        rows = {x["source"]: x for x in csv.DictReader(file) if x["observable"] == "start_energy"}
    assert float(rows["mitigated"]["gate_bias"]) > 0
    assert rows["extrapolated"]["leaves_out"]
    assert float(rows["quantum"]["mean"]) > float(rows["exact"]["mean"])
