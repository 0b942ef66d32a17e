"""Each stochastic or estimated figure of one seeded case, beside the truth."""

import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from coverage_cases import (
    distance_over_geometries,
    draw_case,
    draw_kappa,
    draw_noise,
    draw_start,
    evolved,
    ground_state,
    matrix_of,
    observables,
    path_integral,
)
from gate_counts import as_unitaries
from qiskit import transpile
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import qlattice as ql
from qlattice.display import no_progress
from qlattice.experiments.experiment import kind_of
from qlattice.experiments.runs.launch import start
from qlattice.experiments.runs.request import Request
from qlattice.geometry.topology import TOPOLOGIES
from qlattice.tuning.accuracy import TrotterError
from qlattice.tuning.probes import Formula

WRONG_SIGMAS = 5


@dataclass(frozen=True)
class Figure:
    """One number, or the worst component of one observable."""

    seed: int
    case: object
    name: str
    is_mild: bool
    is_confident: bool
    """Whether it was given as converged, and not withheld."""
    sigmas: float
    """How far it is from the truth, in its own errors."""
    limit: float = WRONG_SIGMAS

    @property
    def is_wrong(self):
        return self.is_confident and not self.sigmas <= self.limit


def sigmas_of(mean, error, truth):
    rounding = 1e-9 * (1 + np.abs(truth))
    return float(np.max(np.abs(np.subtract(mean, truth)) / np.add(error, rounding), initial=0))


def quantum_monte_carlo(seed, rng):
    case = draw_case(rng)
    h = case.hamiltonian
    energy, states, chances = ground_state(h)
    chain = ql.ground_state_monte_carlo(h, seed=seed)
    for name, truth in {"energy": energy, **observables(h.lattice, states, chances)}.items():
        found = chain.estimate(name, warn=False)
        sigmas = sigmas_of(found.mean, found.error, truth)
        yield Figure(seed, case, name, case.is_mild, found.converged, sigmas)


def classical_monte_carlo(seed, rng):
    slices = int(rng.integers(2, 5))
    case = {
        "slices": slices,
        "kappa": draw_kappa(rng, slices),
        "topology": str(rng.choice(TOPOLOGIES)),
        "max_forks": slices + int(rng.integers(1, 5)),
        "beta": float(rng.choice([0, 0, rng.uniform(0, 2)])),
    }
    sampler = "direct" if rng.random() < 0.3 and not case["beta"] else "pachner"
    chain = ql.monte_carlo(**case, sampler=sampler, samples=20_000, seed=seed)
    is_mild = bool(np.max(np.abs(case["kappa"])) <= 1)
    for name, truth in path_integral(**case).items():
        found = chain.estimate(name, warn=False)
        sigmas = sigmas_of(found.mean, found.error, truth)
        yield Figure(seed, (case, sampler), name, is_mild, found.converged, sigmas)


def shots(seed, rng):
    """From a hundred to a hundred thousand, of a ground state."""
    case = draw_case(rng)
    _, states, chances = ground_state(case.hamiltonian)
    drawn = rng.multinomial(int(10 ** rng.uniform(2, 5)), chances / chances.sum())
    width = case.lattice.num_qubits
    counts = {f"{state:0{width}b}": int(count) for state, count in zip(states, drawn) if count}
    ensemble = ql.Ensemble.from_counts(case.lattice, counts)
    for name, truth in observables(case.lattice, states, chances).items():
        found = ensemble.estimate(name)
        sigmas = sigmas_of(found.mean, found.error, truth)
        yield Figure(seed, (case, drawn.sum()), name, case.is_mild, found.converged, sigmas)


def result_of(experiment, backend=None, **options):
    """Without the pictures, which take longer than all the rest."""
    with tempfile.TemporaryDirectory() as folder:
        request = Request.checked(experiment, backend, **options)
        run = start(request, folder, True, no_progress)
        run.submit(force=True)
        return run.analyse()


def verdict(seed, rng):
    """Agreement says that nothing is off, and "approximate" that the energy is in tolerance."""
    case = draw_case(rng, shapes=[(1, 8), (2, 2), (2, 3), (3, 2), (3, 3), (4, 2)])
    keys = {"sweeps": int(rng.integers(3)), "shots": int(10 ** rng.uniform(3, 5)), "seed": seed + 1}
    result = result_of(case.experiment("ground-state", monte_carlo_samples=100_000, **keys))
    outcome = result["verdict"]["outcome"]
    h = case.hamiltonian
    energy, states, chances = ground_state(h)
    stages = result["ensemble"]["observables"]
    floor = 3 / keys["shots"]
    sigmas = []
    for name, truth in {"energy": energy, **observables(h.lattice, states, chances)}.items():
        if name in stages["kept"]:
            found = stages["kept"][name]
            sigmas.append(sigmas_of(found["mean"], np.maximum(found["error"], floor), truth))
    yield Figure(seed, (case, keys), "agree", case.is_mild, outcome == "agree", max(sigmas))
    if outcome == "approximate":
        circuit = ql.ground_state_circuit(h, sweeps=keys["sweeps"], seed=keys["seed"])
        reached = Statevector(circuit).expectation_value(h.to_sparse_pauli_op()).real
        share = abs(reached / energy - 1) / 0.005
        yield Figure(seed, (case, keys), "approximate", case.is_mild, True, share, limit=1)


def _noisy_quench(seed, rng):
    case = draw_case(rng, shapes=[(1, 5), (2, 2), (2, 3), (3, 2)], kappa=3, amplitude=2, terms=0)
    keys = {"steps": int(rng.choice([1, 2, 4, 8])), "time": round(rng.uniform(0.1, 1), 2)}
    return case, case.experiment("quench", snapshots=1, shots=20_000, seed=seed + 1, **keys)


def _mitigated(seed, rng, case, quench, stage, names, **options):
    """On noise of which no calibration is known. The bars say that they omit coherent errors."""
    noise, is_coherent = draw_noise(rng)
    result = result_of(quench, AerSimulator(noise_model=noise, method="density_matrix"), **options)
    circuit = kind_of(quench).batch([], 0).circuits["time-1"].remove_final_measurements(False)
    chances = Statevector(circuit).probabilities(range(case.lattice.num_qubits))
    states = np.flatnonzero(chances > 1e-14)
    truths = observables(case.lattice, states, chances[states])
    values = result["snapshots"][-1]["observables"].get(stage, {})
    for name in names:
        found = values.get(name)
        if found and is_coherent and "coherent" in found.get("leaves_out", ""):
            continue
        sigmas = sigmas_of(found["mean"], found["error"], truths[name]) if found else 0.0
        yield Figure(seed, (quench, noise), name, case.is_mild, bool(found), sigmas)


def extrapolation(seed, rng):
    case, quench = _noisy_quench(seed, rng)
    names = ["forks", "volume_profile", "curvature"]
    return _mitigated(seed, rng, case, quench, "extrapolated", names, noise_extrapolation=True)


def rescaling(seed, rng):
    """By the echo alone, from one array or from a superposition of two."""
    case, quench = _noisy_quench(seed, rng)
    names = ["forks", "volume_profile", "length_covariance"]
    start = [{"state": draw_start(rng, case.lattice)} for _ in range(1 + seed % 2)]
    quench = quench.replace(start=start, observables=names)
    return _mitigated(seed, rng, case, quench, "rescaled", names, noise_rescaling=True)


def _quench(rng, shapes, terms):
    case = draw_case(rng, shapes, kappa=3, amplitude=2, terms=terms, weight=20)
    keys = {
        "start": draw_start(rng, case.lattice),
        "time": round(rng.uniform(0.3, 2), 2),
        "snapshots": 1,
        "accuracy": float(rng.choice([0.003, 0.01, 0.03])),
    }
    return case, keys


def true_distance(kind):
    """Of a quench with one snapshot and one start array: Aer's state from the exact one."""
    circuit = kind.batch([], 0).circuits["time-1"].remove_final_measurements(False)
    plain = as_unitaries(circuit)
    plain.save_statevector()
    simulator = AerSimulator(method="statevector")
    state = (
        simulator.run(transpile(plain, simulator, optimization_level=0)).result().get_statevector()
    )
    (bits,) = kind.start.amplitudes()
    exact = evolved(kind.hamiltonian, bits, kind.keys.time)
    return distance_over_geometries(kind.lattice, state.probabilities(), abs(exact) ** 2)


def accuracy(seed, rng):
    case, keys = _quench(rng, [(1, 8), (2, 5), (3, 3), (3, 4), (5, 2)], terms=0.5)
    quench = case.experiment("quench", **keys)
    if not case.terms and rng.random() < 0.3:
        quench = quench.replace(tune=True, time=keys["time"] / 2)
    else:
        quench = quench.replace(**kind_of(quench).choices())
    share = true_distance(kind_of(quench)) / keys["accuracy"]
    yield Figure(seed, (case, keys), "distance", case.is_mild, True, share, limit=1.0001)


def accuracy_from_patches(seed, rng):
    """The estimate that large lattices get, on ones that are small enough to check."""
    case, keys = _quench(rng, [(1, 16), (3, 5), (3, 6), (5, 3)], terms=0.5)
    quench = case.experiment("quench", **keys)
    kind = kind_of(quench)
    errors = TrotterError(kind.ramp, kind.start.on_patches(), Formula(keys["time"], 2, 1))
    steps = errors.cheapest(keys["accuracy"], no_progress, kind.improved)
    quench = quench.replace(steps=steps.number, improved=steps.improved)
    share = true_distance(kind_of(quench)) / keys["accuracy"]
    yield Figure(seed, (case, keys), "distance", case.is_mild, True, share, limit=1)


def truncation(seed, rng):
    """The truncation error of the backend mps, with caps on both sides of what is needed."""
    case = draw_case(rng, [(1, 16), (2, 8), (3, 5), (4, 4)], kappa=3, amplitude=2)
    keys = {"start": draw_start(rng, case.lattice), "time": round(rng.uniform(0.2, 4), 2)}
    quench = case.experiment("quench", steps=6, snapshots=2, shots=100, **keys)
    cap = int(rng.choice([8, 32, 64]))
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as profile:
        profile.write(f'provider = "mps"\nmax_bond_dimension = {cap}\n')
        profile.flush()
        truncated = result_of(quench, profile.name)["snapshots"][1:]
    whole = result_of(quench, "aer")["snapshots"][1:]
    for ours, truth in zip(truncated, whole):
        for name in ("forks", "volume_profile", "curvature"):
            found = ours["observables"]["ideal"][name]
            is_given = "truncation_error" in found
            # The error is for the observable as a whole, and single precision is its floor.
            error = np.max(found.get("truncation_error", np.inf)) + 1e-6
            sigmas = sigmas_of(found["mean"], error, truth["observables"]["ideal"][name]["mean"])
            yield Figure(seed, (case, keys, cap), name, case.is_mild, is_given, sigmas)


def lowest_levels(seed, rng):
    """With all arrays as starts, where many levels are degenerate."""
    case = draw_case(rng, [(2, 5), (5, 2), (1, 10)], kappa=3, amplitude=10)
    h = case.hamiltonian
    if rng.random() < 0.5:
        h = ql.BalancedHamiltonian(case.lattice, case.kappa, hop=case.hop, split=case.split)
    count = int(rng.integers(1, 13))
    energies, vectors = h.sector(f"{state:010b}" for state in range(2**10)).lowest_levels(count)
    matrix = matrix_of(h).toarray()
    errors = {
        "energies": (energies - np.linalg.eigvalsh(matrix)[:count]) / (1 + abs(matrix).max()),
        "orthonormality": vectors.conj().T @ vectors - np.eye(count),
        "residuals": (matrix @ vectors - vectors * energies) / (1 + abs(matrix).max()),
    }
    for name, error in errors.items():
        yield Figure(seed, (h, count), name, case.is_mild, True, abs(error).max() / 1e-8, limit=1)


@dataclass(frozen=True)
class Method:
    figures: Callable
    cases: int


METHODS = {
    "quantum-monte-carlo": Method(quantum_monte_carlo, 240),
    "classical-monte-carlo": Method(classical_monte_carlo, 200),
    "shots": Method(shots, 200),
    "verdict": Method(verdict, 40),
    "extrapolation": Method(extrapolation, 60),
    "rescaling": Method(rescaling, 120),
    "accuracy": Method(accuracy, 40),
    "accuracy-from-patches": Method(accuracy_from_patches, 40),
    "truncation": Method(truncation, 30),
    "lowest-levels": Method(lowest_levels, 60),
}


def figures_of(method, seed):
    rng = np.random.default_rng([seed, *method.encode()])
    with warnings.catch_warnings(action="ignore"):
        return list(METHODS[method].figures(seed, rng))
