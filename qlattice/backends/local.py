"""Backends that run here: noiseless simulators, and any other BackendV2."""

from __future__ import annotations

from abc import abstractmethod
from typing import Self

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qlattice.backends.base import Backend
from qlattice.backends.plan import CircuitCost
from qlattice.backends.profiles import Profile
from qlattice.compiler.cost import all_to_all_cost
from qlattice.compiler.formulas.bond_gate import holds_bonds
from qlattice.compiler.states.ring_states import RING_STATES
from qlattice.errors import InputError
from qlattice.geometry.encoding import Encoding
from qlattice.limits import QUICK_STATE_QUBITS
from qlattice.simulation import aer_mps, fermions, state_vector
from qlattice.simulation.aer import run_circuit
from qlattice.simulation.aer_mps_forecast import forecast_aer_mps
from qlattice.simulation.mps import simulator as mps
from qlattice.simulation.mps.forecast import forecast as forecast_mps
from qlattice.simulation.programs import Pass, plan_passes
from qlattice.simulation.samples import Circuits, Sample
from qlattice.simulation.task import Forecast, Samples, Task


class LocalBackend(Backend):
    """Runs circuits while we wait."""

    @classmethod
    @abstractmethod
    def open(
        cls, profile: Profile, encoding: Encoding, seed: int, device: BackendV2 | None
    ) -> LocalBackend:
        """``device`` is the user's own backend object, if they gave one."""

    @classmethod
    def check_early(cls, profile: Profile, state_vector_qubits: int) -> None:
        """Refuse what is plainly too large, before any circuit is built."""

    @abstractmethod
    def samples(self, circuits: Circuits, task: Task) -> Samples:
        """Run those of the prepared circuits that the task has seeds for."""

    def forecast(self, circuits: Circuits, task: Task, pilot: bool) -> Forecast | None:
        """``pilot`` allows some seconds of trial runs, for a closer figure."""
        return None

    def sample(self, circuit: QuantumCircuit, shots: int, seed: int) -> Sample:
        return dict(self.samples({"": circuit}, Task(shots, {"": seed})))[""]


class Noiseless(LocalBackend):
    """Runs whole bonds. Costs are those of the circuit compiled for all-to-all CZ gates."""

    is_noisy = False

    def __init__(self, profile: Profile, seed: int) -> None:
        super().__init__(profile, profile.provider, None, seed)
        self._planned: tuple[Circuits, list[Pass]] | None = None

    def check(self, circuits: Circuits) -> None:
        """What cannot run is refused by the forecast."""

    def prepare(self, circuits: Circuits, shots_only: bool = True) -> Circuits:
        return circuits

    def describe(self, circuit: QuantumCircuit) -> CircuitCost:
        return CircuitCost.model_validate(all_to_all_cost(circuit))

    def passes(self, circuits: Circuits) -> list[Pass]:
        if self._planned is None or self._planned[0] is not circuits:
            self._planned = circuits, plan_passes(circuits)
        return self._planned[1]


class NoiselessAer(Noiseless):
    """Aer's state vector, or its matrix product state."""

    _forecast: Forecast | None = None

    @classmethod
    def open(
        cls, profile: Profile, encoding: Encoding, seed: int, device: BackendV2 | None
    ) -> Self:
        return cls(profile, seed)

    @classmethod
    def check_early(cls, profile: Profile, state_vector_qubits: int) -> None:
        if profile.method != "matrix_product_state":
            state_vector.check_width(state_vector_qubits)

    def _uses_state_vector(self, circuits: Circuits) -> bool:
        if self.profile.method != "automatic":
            return self.profile.method == "statevector"
        return not all(map(_is_a_path_integral, circuits.values()))

    def check(self, circuits: Circuits) -> None:
        if self._uses_state_vector(circuits):
            state_vector.check_width(max(circuit.num_qubits for circuit in circuits.values()))

    def forecast(self, circuits: Circuits, task: Task, pilot: bool) -> Forecast:
        if self._uses_state_vector(circuits):
            return state_vector.forecast(self.passes(circuits), task.shots)
        # Later batches are like the first, whose forecast took a trial run.
        self._forecast = self._forecast or forecast_aer_mps(
            self.passes(circuits), task.shots, self.profile.max_bond_dimension
        )
        return self._forecast

    def samples(self, circuits: Circuits, task: Task) -> Samples:
        if self._uses_state_vector(circuits):
            return state_vector.simulate(self.passes(circuits), task)
        seconds = self.forecast(circuits, task, False).usage.seconds
        return aer_mps.simulate(
            self.passes(circuits), task, self.profile.max_bond_dimension, seconds
        )


def _is_a_path_integral(circuit: QuantumCircuit) -> bool:
    """Such a state has little entanglement, so Aer's matrix product state holds it at any size."""
    if holds_bonds(circuit):
        return False
    is_wide = circuit.num_qubits > QUICK_STATE_QUBITS
    return "multiplexed_ry" in circuit.count_ops() or (is_wide and circuit.name in RING_STATES)


class LatticeMps(Noiseless):
    """Our own matrix product state, laid along the encoding's columns."""

    @classmethod
    def open(
        cls, profile: Profile, encoding: Encoding, seed: int, device: BackendV2 | None
    ) -> Self:
        return cls(profile, encoding, seed)

    def __init__(self, profile: Profile, encoding: Encoding, seed: int) -> None:
        super().__init__(profile, seed)
        self.encoding = encoding
        self.limits = mps.Limits(profile.max_bond_dimension, profile.truncation_tolerance)

    def forecast(self, circuits: Circuits, task: Task, pilot: bool) -> Forecast:
        return forecast_mps(self.passes(circuits), self.encoding, self.limits, task, pilot)

    def samples(self, circuits: Circuits, task: Task) -> Samples:
        return mps.simulate(self.passes(circuits), self.encoding, self.limits, task)


class FreeFermions(Noiseless):
    """Slater determinants, for a ring at rigidity 0."""

    @classmethod
    def open(
        cls, profile: Profile, encoding: Encoding, seed: int, device: BackendV2 | None
    ) -> Self:
        if not encoding.ones:
            raise InputError(fermions.NOT_FREE)
        return cls(profile, encoding, seed)

    def __init__(self, profile: Profile, encoding: Encoding, seed: int) -> None:
        super().__init__(profile, seed)
        self.encoding = encoding

    def forecast(self, circuits: Circuits, task: Task, pilot: bool) -> Forecast:
        return fermions.forecast(self.passes(circuits), self.encoding, task)

    def samples(self, circuits: Circuits, task: Task) -> Samples:
        return fermions.simulate(self.passes(circuits), self.encoding, task)


class CustomBackend(LocalBackend):
    """A user's own ``BackendV2``, which runs each circuit while we wait."""

    @classmethod
    def open(
        cls, profile: Profile, encoding: Encoding, seed: int, device: BackendV2 | None
    ) -> Self:
        if device is None:
            raise InputError(
                f"this run uses your own backend {profile.device!r}; pass it to open_run in Python"
            )
        return cls(profile, device, seed)

    def __init__(self, profile: Profile, backend: BackendV2, seed: int) -> None:
        super().__init__(profile, backend.name, backend.target, seed)
        self.backend = backend

    def check(self, circuits: Circuits) -> None:
        """Compiling for its target has already shown that the circuits fit."""

    def samples(self, circuits: Circuits, task: Task) -> Samples:
        for done, (label, seed) in enumerate(task.seeds.items(), 1):
            seeded = (
                {"seed_simulator": seed} if hasattr(self.backend.options, "seed_simulator") else {}
            )
            yield (
                label,
                Sample(run_circuit(self.backend, circuits[label], shots=task.shots, **seeded)[0]),
            )
            task.progress(f"Running on {self.name}", done, len(task.seeds))
