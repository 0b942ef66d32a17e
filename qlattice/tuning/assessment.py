"""How far a circuit's state is from the ground state, by simulating it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from scipy.sparse.linalg import eigsh

from qlattice.analysis.energy import EMPTY_CHANCE, EnergyObserver, setting_circuits, total_energy
from qlattice.analysis.result import Scalar, scalars
from qlattice.analysis.rules import ShotRules
from qlattice.classical.observables import ENERGY
from qlattice.classical.statistics import Estimate
from qlattice.display import Progress
from qlattice.geometry.shots import encoding_of
from qlattice.limits import QUICK_STATE_QUBITS
from qlattice.model.bond_hamiltonian import extra_terms
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.projector.monte_carlo import ground_state_monte_carlo
from qlattice.model.settings import energy_settings
from qlattice.records import Record
from qlattice.simulation import state_vector
from qlattice.simulation.mps import simulator as mps
from qlattice.simulation.programs import plan_passes
from qlattice.simulation.samples import StateValues
from qlattice.simulation.task import Task

# Lanczos needs more states than the vectors that it keeps.
_FEWEST_SPARSE_STATES = 100
# Of the Monte Carlo against which circuits are checked; and its measured time for each site.
_DURATION = 80
_SECONDS_PER_SITE = 0.2
_SECONDS_PER_STATE = 1e-5
_LIMITS = mps.Limits(128, 2e-5)


class Values(Record):
    """By the names of a comparison."""

    values: dict[str, Scalar]
    empty_chance: float = 0.0


def ground_rules(h: Hamiltonian) -> ShotRules:
    """The covariance is read too, since it tells the ground state from a product over slices."""
    return ShotRules(encoding_of(h.lattice), further_observables=("length_covariance",))


def ground_vector(h: Hamiltonian) -> tuple[float, np.ndarray, np.ndarray]:
    """By diagonalisation: the energy, the arrays of the sector, and the amplitudes on them."""
    return _ground_vector(h, tuple(extra_terms(h).items()))


@lru_cache(maxsize=2)
def _ground_vector(h: Hamiltonian, _: tuple) -> tuple[float, np.ndarray, np.ndarray]:
    sector = h.sector()
    if len(sector.states) > _FEWEST_SPARSE_STATES:
        energies, vectors = eigsh(
            sector.matrix(), 1, which="SA", v0=np.ones(len(sector.states)), tol=1e-11
        )
    else:
        energies, vectors = sector.lowest_levels(1)
    return float(energies[0]), sector.states, vectors[:, 0]


def exact_ground_state(h: Hamiltonian, rules: ShotRules) -> dict[str, Estimate]:
    """The energy and the observables."""
    energy, states, vector = ground_vector(h)
    ensemble = rules.state_ensemble(states, vector)
    return {"energy": Estimate(energy, 0.0), **rules.estimates(ensemble, is_exact=True)}


def ground_values_seconds(qubits: int) -> float:
    """A forecast for ``ground_values``."""
    if qubits <= QUICK_STATE_QUBITS:
        return _SECONDS_PER_STATE * 2**qubits
    return _SECONDS_PER_SITE * qubits


def ground_values(h: Hamiltonian, seed: int, progress: Progress) -> Values:
    found: Mapping[str, Estimate]
    if h.lattice.num_qubits <= QUICK_STATE_QUBITS:
        found = exact_ground_state(h, ground_rules(h))
    else:
        chain = ground_state_monte_carlo(h, seed=seed, duration=_DURATION, progress=progress)
        found = {
            name: chain.estimate(name, warn=False)
            for name in ("energy", *ground_rules(h).observables)
        }
    return Values(values=scalars(found))


def circuit_values(h: Hamiltonian, circuit: QuantumCircuit, progress: Progress) -> Values:
    """The state's own expectation values, with any truncation error as their error."""
    settings = energy_settings(h)
    observer = EnergyObserver(ground_rules(h), {ENERGY: settings})
    circuits = setting_circuits(circuit, settings)
    task = Task(
        1,
        dict.fromkeys(circuits, 1),
        observer,
        lambda _, *work: progress("Checking the circuit", *work),
    )
    passes = plan_passes(circuits)
    is_small = h.lattice.num_qubits <= QUICK_STATE_QUBITS
    samples = (
        state_vector.simulate(passes, task)
        if is_small
        else mps.simulate(passes, observer.rules.encoding, _LIMITS, task)
    )
    values = {label: sample.values or StateValues() for label, sample in samples}
    state = total_energy([values[label] for label in settings])
    found = {
        name: Estimate(
            np.array(mean), np.array(state.truncation_errors.get(name, np.zeros_like(mean)))
        )
        for name, mean in state.ideal.items()
    }
    empty = found.pop(EMPTY_CHANCE)
    return Values(values=scalars(found), empty_chance=max(0.0, float(empty.mean + empty.error)))
