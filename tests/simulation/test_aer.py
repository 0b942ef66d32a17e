import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, random_statevector
from small import experiment
from stat_checks import P_LIMIT, chi_square_p

import qlattice as ql
from qlattice.backends.local import NoiselessAer
from qlattice.backends.profiles import load_profile
from qlattice.compiler.formulas.known_bits import use_known_bits
from qlattice.experiments.experiment import kind_of
from qlattice.simulation import state_vector, worker
from qlattice.simulation.programs import Program, plan_passes
from qlattice.simulation.samples import measured
from qlattice.simulation.task import Task

pytestmark = pytest.mark.usefixtures("no_drawing")
GENERAL = {"hop": (1, 0.7, 0.3), "split": (0.5, 0.2, 0.8)}


def by_bitstring(chances):
    return {f"{i:0{len(chances).bit_length() - 1}b}": p for i, p in enumerate(chances)}


@pytest.mark.parametrize("amplitudes", [GENERAL, {}, {"hop": (1, 1, 1), "split": (0, 0, 0)}])
def test_known_bits_and_both_methods_keep_the_distribution(amplitudes):
    lattice = ql.ForkLattice(3, 4)
    circuit = ql.superposition_circuit(lattice, {"000000000111": 1, "000000100111": 1j})
    circuit.compose(
        ql.trotter_circuit(ql.ActionHamiltonian(lattice, -0.5, **amplitudes), 1, 2), inplace=True
    )
    simplified, expected = use_known_bits(circuit), Statevector(circuit)
    assert len(simplified) < len(circuit)
    assert Statevector(simplified).equiv(expected, atol=1e-7)
    found = state_vector.outcome_chances(Program.of(measured(simplified, 12)))
    assert found == pytest.approx(expected.probabilities(), abs=1e-12)
    counts = (
        NoiselessAer(load_profile("aer_mps"), 1).sample(measured(simplified, 12), 3000, 1).counts
    )
    assert chi_square_p(counts, by_bitstring(found)) > P_LIMIT


@pytest.mark.parametrize("amplitudes", [GENERAL, {"hop": (1, 1, 1), "split": (0, 0, 0)}])
def test_idle_controls_on_a_large_state_change_nothing(amplitudes):
    h = ql.ActionHamiltonian(ql.ForkLattice(4, 4), -0.5, **amplitudes)
    circuit = QuantumCircuit(16)
    for q, angles in enumerate(np.random.default_rng(0).uniform(0.5, 2.5, (16, 3))):
        circuit.u(*angles, q)
    circuit.compose(ql.trotter_circuit(h, 1, 1), inplace=True)
    circuit.h(range(16))  # So that the phases show.
    found = state_vector.outcome_chances(Program.of(measured(circuit, 16)))
    assert abs(found - Statevector(circuit).probabilities()).sum() < 1e-9


@pytest.mark.parametrize("shape", [(1, 2), (1, 5), (2, 3), (3, 3)])
def test_our_own_bonds_mix_with_aers_gates_from_any_start(shape, monkeypatch):
    monkeypatch.setattr("qlattice.simulation.kernels.single_bond._PART", 8)
    h = ql.ActionHamiltonian(ql.ForkLattice(*shape), -0.5, **GENERAL)
    width = h.lattice.num_qubits
    circuit = ql.trotter_circuit(h, 1, 1)
    circuit.rxx(0.7, width - 1, 0)
    circuit.compose(ql.trotter_circuit(h, 0.4, 1, order=1), inplace=True)
    circuit.h(range(width))  # So that the phases show.
    start = random_statevector(2**width, seed=1)
    (run,) = plan_passes({"only": measured(circuit, width)})
    found = dict(state_vector.branch_chances(run, start.data))["only"]
    assert found == pytest.approx(start.evolve(circuit).probabilities(), abs=1e-12)


@pytest.mark.parametrize("profile", ["aer", "aer_mps"])
@pytest.mark.parametrize(("steps", "order"), [(8, 2), (7, 2), (9, 1), (5, 4)])
def test_snapshots_share_a_pass_and_equal_their_own_circuits(profile, steps, order):
    circuits = (
        kind_of(experiment("quench", 2, 4, steps=steps, order=order, time=2)).batch([], 0).circuits
    )
    passes = plan_passes(circuits)
    work = sum(len(run.trunk.gates) + sum(len(b.tail) for b in run.branches) for run in passes)
    assert work < 0.75 * sum(len(Program.of(c).gates) for c in circuits.values())
    task = Task(3000, {label: 10**6 * i for i, label in enumerate(circuits)})
    samples = dict(NoiselessAer(load_profile(profile), 1).samples(circuits, task))
    for label in list(circuits)[1:]:
        expected = by_bitstring(
            Statevector(circuits[label].remove_final_measurements(False)).probabilities()
        )
        assert chi_square_p(samples[label].counts, expected) > P_LIMIT
    assert chi_square_p(samples["time-3"].counts, expected) < P_LIMIT


def test_without_room_for_a_copy_the_counts_are_the_same(monkeypatch):
    quench = experiment("quench", 3, 3, steps=7, shots=500)
    first = ql.run_experiment(quench)
    monkeypatch.setattr(state_vector, "_can_branch", lambda width: False)
    assert ql.run_experiment(quench).result == first.result


@pytest.mark.long
@pytest.mark.parametrize("backend", ["aer", "aer_mps", "mps"])
def test_a_rerun_keeps_the_finished_snapshots(backend, monkeypatch):
    quench = experiment("quench", 3, 3, steps=8, shots=300, backend=backend)
    whole, save = ql.run_experiment(quench), Path.with_name

    def stop_at_the_fourth(path, name):
        if path.name == "counts-4.json":
            raise KeyboardInterrupt
        return save(path, name)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "with_name", stop_at_the_fourth)
        ql.run_experiment(quench, out="stopped")
    kept = {path: path.stat().st_ino for path in Path("stopped").rglob("counts-*")}
    resumed = ql.run_experiment(quench, out="stopped")
    assert (len(kept), kept) == (3, {path: path.stat().st_ino for path in kept})
    assert resumed.counts() == whole.counts()


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "backend"),
    [
        ({"kind": "quench", "slices": 3, "columns": 10}, "aer"),
        pytest.param(
            {"kind": "quench", "slices": 3, "columns": 10, "steps": 20},
            "aer_mps",
            marks=pytest.mark.long,
        ),
        ({"kind": "path-integral", "slices": 8, "columns": 10}, "aer"),
    ],
)
def test_what_aer_cannot_finish_is_refused_with_the_cure(keys, backend):
    with pytest.raises(ql.InputError, match="--backend mps"):
        ql.run_experiment(experiment(**keys), backend=backend)
    assert not Path("runs").exists()


@pytest.mark.long
def test_a_dry_run_gives_the_method_a_forecast_or_the_refusal(cli, monkeypatch):
    assert re.search(
        "Forecast: about .* Method: statevector", cli("run", "quench", "--dry-run").out
    )
    deep = ql.load_experiment("hardware_large").replace(steps=4, order=2)
    assert "--backend mps" in ql.dry_run(deep, backend="aer_mps")["refusal"]
    monkeypatch.setattr(state_vector, "available_memory", lambda: 1e9)
    assert "GB is free" in ql.dry_run(experiment("quench", 4, 7, steps=1))["refusal"]


def test_a_crash_of_the_simulator_is_a_message():
    with pytest.raises(ql.BackendError, match="out of memory"):
        list(worker.isolated(signal.raise_signal, (signal.SIGSEGV,), 5, lambda share: None))


def test_a_call_that_cannot_be_interrupted_shows_progress_and_is_killed():
    shares = []

    def tick(share):
        shares.append(share)
        if len(shares) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(worker.isolated(time.sleep, (1e4,), 1, tick))
    assert shares == sorted(set(shares))
    assert shares[-1] < 1
    assert not worker._idle


@pytest.mark.long
def test_ctrl_c_ends_a_run_that_would_take_hours():
    Path("long.toml").write_text(experiment("quench", 4, 6, steps=300, time=10).to_toml())
    command = [sys.executable, "-m", "qlattice", "run", "long.toml"]

    def hear_ctrl_c():
        """A shell's background job ignores it, and so would that job's children."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    ) as process:
        try:
            next(line for line in process.stderr if line.startswith("Running"))
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
