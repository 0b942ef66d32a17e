"""An IBM device: its target, its checks, and the options with which a job is sent."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime import Batch, IBMBackend, Sampler
from qiskit_ibm_runtime.utils import validate_isa_circuits, validate_rzz_pubs

from qlattice.backends.base import Backend
from qlattice.backends.ibm.service import Service
from qlattice.backends.profiles import Profile
from qlattice.errors import BackendError, InputError
from qlattice.simulation.samples import Circuits


class IBMDevice(Backend):
    def __init__(
        self,
        profile: Profile,
        service: Service,
        qubits: int,
        seed: int,
        device: IBMBackend | None = None,
    ) -> None:
        client = service.client
        # With None, the device comes with whichever gates it has.
        options = {
            "instance": service.instance,
            "use_fractional_gates": None if profile.fractional_gates else False,
        }
        if device is None and profile.device == "least_busy":
            device = service.call(lambda: client.least_busy(min_num_qubits=qubits, **options))
        self.service = service
        self.device = device or service.call(lambda: client.backend(profile.device, **options))
        super().__init__(profile, self.device.name, service.call(lambda: self.device.target), seed)
        # The client has no public name for the instance that a device belongs to.
        service.instance = self.device._instance
        configuration = service.call(self.device.configuration)
        self.repetition_delay = getattr(configuration, "default_rep_delay", 250e-6)
        self.max_shots = getattr(configuration, "max_shots", None) or 100_000

    def check(self, circuits: Circuits) -> None:
        def validate() -> None:
            self.device.properties()
            try:
                validate_isa_circuits(list(circuits.values()), self.target)
                validate_rzz_pubs([SamplerPub.coerce(circuit) for circuit in circuits.values()])
                for circuit in circuits.values():
                    self.device.check_faulty(circuit)
            except Exception as error:
                cause = self.service.scrub(str(error))[:160]
                raise InputError(
                    f"a circuit does not fit {self.name} ({cause}); "
                    "start a new run to compile afresh"
                ) from None

        self.service.call(validate)

    @contextmanager
    def mode(self) -> Iterator[IBMBackend | Batch]:
        if self.profile.mode == "job":
            yield self.device
            return
        batch = self.service.call(lambda: Batch(self.device))
        try:
            yield batch
        finally:
            with suppress(BackendError):  # An open batch times out by itself.
                self.service.call(batch.close)

    def send(
        self, mode: IBMBackend | Batch, circuits: Circuits, shots: int, tag: str, seconds: float
    ) -> Any:
        """Create one job. Not safe to repeat: look for the tag first."""
        sampler = Sampler(mode)
        options = sampler.options
        options.environment.job_tags = [tag]
        options.max_execution_time = math.ceil(seconds)
        options.dynamical_decoupling.enable = self.profile.dynamical_decoupling
        options.twirling.enable_gates = options.twirling.enable_measure = self.profile.twirling
        if any("rzz" in circuit.count_ops() for circuit in circuits.values()):
            options.twirling.group = "local_pauli"
        return sampler.run(list(circuits.values()), shots=shots)
