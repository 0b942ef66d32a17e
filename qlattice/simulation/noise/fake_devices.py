"""The stored calibrations of IBM's devices."""

from __future__ import annotations

from copy import deepcopy

from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target

from qlattice.errors import InputError, suggestion


def fake_device(name: str) -> BackendV2:
    from qiskit_ibm_runtime import fake_provider

    classes = (
        getattr(fake_provider, attribute)
        for attribute in dir(fake_provider)
        if attribute.startswith("Fake")
    )
    devices = {cls.backend_name: cls for cls in classes if getattr(cls, "backend_name", None)}
    if name not in devices:
        raise InputError(f"unknown simulated device {name!r}; {suggestion(name, devices)}")
    return devices[name]()


def with_fractional_gates(device: BackendV2) -> Target:
    """A fake device's target with the RZZ gates that its calibration lists."""
    target = deepcopy(device.target)
    properties = device.properties()
    pairs = [tuple(gate.qubits) for gate in properties.gates if gate.gate == "rzz"]
    if pairs and "rzz" not in target:
        prices = {
            p: InstructionProperties(
                properties.gate_length("rzz", p), properties.gate_error("rzz", p)
            )
            for p in pairs
        }
        target.add_instruction(RZZGate(Parameter("theta")), prices)
    return target
