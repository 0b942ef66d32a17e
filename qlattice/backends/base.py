"""What all backends share: a batch of circuits goes in, and counts come out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import asdict

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.transpiler import Target

from qlattice.backends.plan import READOUT_LABELS, Calibration, CircuitCost, Spread
from qlattice.backends.profiles import Profile
from qlattice.compiler.compile import Compiler
from qlattice.compiler.cost import circuit_cost
from qlattice.compiler.echo import starting_qubits
from qlattice.simulation.noise.exposure import exposures
from qlattice.simulation.samples import REGISTER, Circuits, measured_qubits


def qubits_in_pairs(circuit: QuantumCircuit) -> set[int]:
    """Those that have a two-qubit gate."""
    pairs = (item.qubits for item in circuit.data if len(item.qubits) == 2)
    return {circuit.find_bit(qubit).index for qubit in set().union(*pairs)}


class Backend(ABC):
    """Compiles for one device. ``target`` is None where any two qubits can interact."""

    is_noisy = has_idle_errors = True

    def __init__(self, profile: Profile, name: str, target: Target | None, seed: int) -> None:
        self.profile = profile
        self.name = name
        self.target = target
        self.compiler = Compiler(target, seed, profile.fractional_gates)
        self.repetition_delay = 0.0

    @abstractmethod
    def check(self, circuits: Circuits) -> None:
        """Refuse prepared circuits that cannot run here."""

    def can_run(self, label: str, circuit: QuantumCircuit, shots: int) -> bool:
        """Whether a prepared circuit is within its reach. A real device has no such limit."""
        return True

    def prepare(self, circuits: Circuits, shots_only: bool = True) -> Circuits:
        """The circuits as they will run."""
        has_echo = self.profile.noise_rescaling
        return {
            label: self.compiler.compile(circuit, shots_only, has_echo)
            for label, circuit in circuits.items()
        }

    def as_sent(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A prepared circuit with all that is added on its way to the device."""
        return circuit

    def describe(self, circuit: QuantumCircuit) -> CircuitCost:
        """The cost and layout of a prepared circuit."""
        return self.cost(self.as_sent(circuit))

    def cost(self, circuit: QuantumCircuit) -> CircuitCost:
        """The cost and layout of a compiled circuit."""
        cost = circuit_cost(circuit, self.target)
        return CircuitCost(**asdict(cost), fidelity=cost.fidelity, layout=measured_qubits(circuit))

    def exposures(self, circuit: QuantumCircuit) -> np.ndarray | None:
        """Of a prepared circuit, if the device has a calibration."""
        if self.target is None or not self.target.qubit_properties:
            return None
        return exposures(self.as_sent(circuit), self.target, self.has_idle_errors)

    def published_resets(self) -> dict[int, float]:
        """The chance that a qubit starts in 1, for those whose calibration gives it."""
        return {}

    def reset_errors(self, circuit: QuantumCircuit) -> np.ndarray | None:
        """For each bit of a prepared circuit, that chance; None if the device publishes none.

        A qubit that lacks it gets the device's mean. The errors of spare qubits are shared out.
        """
        published = self.published_resets()
        if not published:
            return None
        chances = np.full(circuit.num_qubits, np.mean(list(published.values())))
        chances[list(published)] = list(published.values())
        starts = starting_qubits(circuit)
        spare = qubits_in_pairs(circuit) - set(starts)
        return chances[starts] + chances[list(spare)].sum() / len(starts)

    def readout_circuits(self, prepared: Circuits) -> Circuits:
        """All 0 and all 1 on every qubit that is measured, to learn the readout errors."""
        qubits = sorted({q for circuit in prepared.values() for q in measured_qubits(circuit)})
        circuits = {}
        for bit, label in enumerate(READOUT_LABELS):
            circuit = QuantumCircuit(next(iter(prepared.values())).num_qubits, name=label)
            circuit.add_register(ClassicalRegister(len(qubits), REGISTER))
            if bit:
                circuit.x(qubits)
            circuit.measure(qubits, range(len(qubits)))
            if self.target is not None and "x" not in self.target:
                circuit = transpile(circuit, target=self.target, optimization_level=0)
            circuits[label] = circuit
        return circuits

    def calibration(self, prepared: Circuits) -> Calibration:
        """The median and worst error of each instruction, over the qubits that the circuits use."""
        if self.target is None or not self.target.qubit_properties:
            return {}
        used = {
            (i.name, tuple(c.find_bit(q).index for q in i.qubits))
            for c in prepared.values()
            for i in c.data
        }
        values: dict[str, list[float]] = {}
        for name, qubits in used:
            known = self.target[name].get(qubits) if name in self.target else None
            error = getattr(known, "error", None)
            if error:
                values.setdefault(f"{name}_error", []).append(error)
            for time in ("t1", "t2") if name == "measure" else ():
                seconds = getattr(self.target.qubit_properties[qubits[0]], time)
                if seconds:
                    values.setdefault(f"{time}_seconds", []).append(seconds)
        return {
            name: Spread(min=min(v), median=float(np.median(v)), max=max(v))
            for name, v in sorted(values.items())
        }
