from collections import Counter

import numpy as np
import pytest
from aer_noise import aer_counts, shrink_to_active
from qiskit import transpile
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeBerlin, FakeBoston, FakeSherbrooke
from small import experiment
from stat_checks import P_LIMIT, Z_LIMIT, chi_square_p

import qlattice as ql
from qlattice.compiler.compile import Compiler
from qlattice.compiler.folding import folded
from qlattice.experiments.experiment import kind_of
from qlattice.simulation.noise import density, sampler
from qlattice.simulation.noise.channels import DeviceNoise
from qlattice.simulation.programs import Program
from qlattice.simulation.samples import measured
from qlattice.simulation.state_vector import outcome_chances


def last_circuit(*shape, **keys):
    return list(
        kind_of(experiment("quench", *shape, snapshots=1, **keys)).batch([], 0).circuits.values()
    )[-1]


def exact_chances(noisy):
    qubits, chances = density.distribution(noisy, lambda share: None)
    return chances.transpose([qubits.index(q) for q in noisy.measured[::-1]]).ravel()


@pytest.mark.long
@pytest.mark.parametrize("device", [FakeBoston, FakeBerlin, FakeSherbrooke])
def test_the_density_matrix_equals_that_of_aer(device):
    target = device().target
    native = folded(ql.compile_circuit(last_circuit(2, 2, steps=2), target), 3)
    small, noise = shrink_to_active(native, target)
    read = [
        small.find_bit(x.qubits[0]).index
        for x in sorted(
            (x for x in small if x.name == "measure"),
            key=lambda x: small.find_bit(x.clbits[0]).index,
        )
    ]
    small = small.remove_final_measurements(False)
    small.save_probabilities(read)
    expected = (
        AerSimulator(method="density_matrix", noise_model=noise)
        .run(small, shots=1)
        .result()
        .data()["probabilities"]
    )
    assert exact_chances(DeviceNoise(target).applied_to(native)) == pytest.approx(
        expected, abs=1e-7
    )


@pytest.fixture
def by_trajectories(monkeypatch):
    monkeypatch.setattr(sampler, "_PATIENCE_SECONDS", -1)
    monkeypatch.setattr(sampler, "_LARGEST_DENSITY", 0)


@pytest.mark.long
def test_trajectories_follow_the_density_matrix(by_trajectories):
    target = FakeBoston().target
    native = ql.compile_circuit(last_circuit(3, 3, "strip", steps=2, order=1), target)
    noisy, louder = (DeviceNoise(target).applied_to(folded(native, scale)) for scale in (1, 2))
    noisy.readout_errors[:] = 0
    sample = sampler.NoisySampler(noisy, 20_000).sample(1, lambda share: None)
    counts = {int(bits, 2): count for bits, count in sample.counts.items()}
    assert sample.facts.method == "pauli_trajectories"
    assert (
        chi_square_p(counts, dict(enumerate(exact_chances(noisy) / exact_chances(noisy).sum())))
        > P_LIMIT
    )
    assert (
        chi_square_p(counts, dict(enumerate(exact_chances(louder) / exact_chances(louder).sum())))
        < P_LIMIT
    )


def test_the_groups_of_a_twirled_circuit_share_the_wait_for_the_exact_method():
    target = FakeBerlin().target
    native = ql.compile_circuit(last_circuit(2, 6, "strip", steps=2), target)
    noisy = DeviceNoise(target).applied_to(native)
    methods = [sampler.NoisySampler(noisy, 500, groups=groups).method for groups in (1, 32)]
    assert methods == [sampler.DENSITY, sampler.TRAJECTORIES]


def test_shots_with_readout_errors_and_lone_qubits_follow_aer():
    target = FakeBerlin().target
    native = ql.compile_circuit(last_circuit(2, 4, "strip", steps=1, order=1), target)
    ours = (
        sampler.NoisySampler(DeviceNoise(target).applied_to(native), 20_000)
        .sample(1, lambda share: None)
        .counts
    )
    means = [
        np.array([list(map(int, bits)) for bits in Counter(c).elements()]).mean(axis=0)
        for c in (ours, aer_counts(native, target, 20_000, 1))
    ]
    assert (
        abs(means[0] - means[1]) < Z_LIMIT * np.sqrt(2 * means[0] * (1 - means[0]) / 20_000)
    ).all()


@pytest.mark.parametrize("scale", [3, 5])
def test_folds_change_nothing_and_survive_the_stock_transpiler(scale):
    circuit = ql.compile_circuit(
        ql.trotter_circuit(ql.ActionHamiltonian(ql.ForkLattice(2, 2), -0.5), 1, 1)
    )
    circuit.rzz(0.3, 0, 1)
    longer = folded(circuit, scale)
    assert Operator(longer).equiv(circuit)
    again = transpile(longer, basis_gates=["cz", "rzz", "rz", "sx", "x"], optimization_level=1)
    assert again.count_ops()["cz"] == longer.count_ops()["cz"] == scale * circuit.count_ops()["cz"]


@pytest.mark.long
@pytest.mark.parametrize("case", ["quench", "odd ring", "path integral"])
def test_gates_before_the_measurement_go_and_the_shots_stay(case):
    circuit = {
        "quench": lambda: last_circuit(3, 4, steps=1, order=1, start="100010001011"),
        "odd ring": lambda: last_circuit(3, 3, steps=2, order=1),
        "path integral": lambda: measured(ql.path_integral_circuit(ql.ForkLattice(2, 4), -0.7), 8),
    }[case]()
    compiler = Compiler(FakeBoston(), 1, False)
    whole, short = (compiler.compile(circuit, shots_only) for shots_only in (False, True))
    assert short.count_ops()["cz"] <= whole.count_ops()["cz"] - (case == "path integral")
    found = outcome_chances(Program.of(shrink_to_active(short, compiler.target)[0]))
    assert found == pytest.approx(outcome_chances(Program.of(circuit)), abs=1e-7)
