"""Route circuits, or parts of them, that hold no bonds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction

from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.general.beam import Plan
from qlattice.compiler.routing.general.cores import Cores, Operation
from qlattice.compiler.routing.general.route import best_plan, circuit_of, placed, plan_from
from qlattice.compiler.routing.rings import Rings

_BASIS = ["u", "cx", "cz", "rzz", "swap"]


@dataclass(frozen=True)
class PlainCircuit:
    """Gates on one qubit or two, and after them only measurements and barriers."""

    operations: list[Operation]
    phase: float
    ending: QuantumCircuit

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> PlainCircuit | None:
        """None if it has anything else, such as a free parameter or a barrier between gates."""
        if circuit.num_parameters or {"delay", "reset"} & set(circuit.count_ops()):
            return None
        unrolled = transpile(
            circuit, basis_gates=_BASIS, optimization_level=0, qubits_initially_zero=False
        )
        index = {qubit: i for i, qubit in enumerate(unrolled.qubits)}
        operations: list[Operation] = []
        ending: list[CircuitInstruction] = []
        ended = set[int]()
        for item in unrolled.data:
            qubits = tuple(index[qubit] for qubit in item.qubits)
            if item.name in ("measure", "barrier"):
                ending.append(item)
                ended.update(qubits)
            elif item.name in _BASIS and ended.isdisjoint(qubits):
                operations.append((item.matrix, qubits))
            else:
                return None
        last = unrolled.copy_empty_like()
        last.global_phase = 0
        for item in ending:
            last._append(item)
        return cls(operations, float(unrolled.global_phase), last)

    def cores(self, shots_only: bool = False) -> Cores:
        """With ``shots_only``, without the last phases."""
        cores = Cores.simplified(self.operations, self.ending.num_qubits)
        return cores.without_last_phases() if shots_only else cores

    def on_sites(self, cores: Cores, plan: Plan, size: int) -> tuple[QuantumCircuit, np.ndarray]:
        """The routed circuit, and the site in which each qubit ends."""
        operations, final = placed(cores, plan)
        routed = circuit_of(operations, size)
        routed.global_phase += self.phase
        routed.add_bits(self.ending.clbits)
        return routed.compose(self.ending, final.tolist(), copy=False), final


class PlainRouter:
    """For whole circuits on one device. Those that differ only in their angles share a plan."""

    def __init__(self, device: Device, seed: int) -> None:
        self.device = device
        self._rings = Rings(device)
        self._seed = seed
        self._plans: dict[tuple, Plan] = {}

    def plan(self, cores: Cores) -> Plan:
        """The cheapest that was found."""
        key = (cores.qubits, cores.waits().tobytes(), *((x.qubits, x.costs) for x in cores.cores))
        if key not in self._plans:
            self._plans[key] = best_plan(cores, self.device, self._rings, self._seed)
        return self._plans[key]


def routed_to(
    part: QuantumCircuit, sites: np.ndarray, device: Device
) -> tuple[QuantumCircuit, np.ndarray] | None:
    """Routed to end on these sites, with the sites to start from; None if it is not plain."""
    plain = PlainCircuit.of(part)
    if not plain or plain.ending.data:
        return None
    undone = [(matrix.conj().T, qubits) for matrix, qubits in plain.operations[::-1]]
    cores = Cores.simplified(undone, part.num_qubits)
    operations, start = placed(cores, plan_from(cores, sites, device))
    routed = circuit_of([(matrix.conj().T, on) for matrix, on in operations[::-1]], device.size)
    routed.global_phase += plain.phase
    return routed, start
