"""An IBM device: its target, its checks, and the options with which a job is sent."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any
from unittest.mock import patch

from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import Batch, IBMBackend, Sampler
from qiskit_ibm_runtime.api.client import RuntimeClient
from qiskit_ibm_runtime.api.session import PostForcelistRetry
from qiskit_ibm_runtime.exceptions import IBMInputValueError
from qiskit_ibm_runtime.utils import validate_isa_circuits, validate_rzz_pubs
from urllib3.util.retry import Retry

from qlattice.backends.ibm.connection import Connection
from qlattice.backends.profiles import Profile
from qlattice.backends.remote.interface import RemoteBackend, Submission, Submit
from qlattice.backends.twirling import Sent, sampler_options
from qlattice.compiler.compile import Compiler
from qlattice.compiler.cost import error_chance
from qlattice.compiler.routing.device import DEAD_ERROR
from qlattice.errors import BackendError, InputError, QlatticeWarning
from qlattice.simulation.samples import Circuits

# The service allows no more.
_LONGEST_JOB_SECONDS = 3 * 3600
_FREE = ("free", "trial")
_REFUSED = re.compile(r"4\d\d Client Error")


def _least_busy(connection: Connection, qubits: int) -> tuple[str, str]:
    """A device and its instance. The client's own search can end on another instance."""

    def choose() -> tuple[str, str]:
        connection.forget_empty_instances()
        offered = [
            (d, d.status())
            for d in connection.client.backends(instance=connection.instance, min_num_qubits=qubits)
        ]
        online = [(d, s) for d, s in offered if s.operational and s.status_msg == "active"]
        if not online:
            raise QiskitBackendNotFoundError("No backend matches")
        # The client lists free instances first, and has no public name for that of a device.
        instance = online[0][0]._instance
        device = min(
            (x for x in online if x[0]._instance == instance), key=lambda x: x[1].pending_jobs
        )[0]
        return device.name, instance

    return connection.call(choose, must_be_whole=True)


def _open_device(connection: Connection, profile: Profile, qubits: int) -> IBMBackend:
    name, instance = (
        _least_busy(connection, qubits)
        if profile.device == "least_busy"
        else (profile.device, connection.instance)
    )

    def load() -> IBMBackend:
        connection.forget_empty_instances()
        # Only True makes the client forget a configuration that it has read without these gates.
        if profile.fractional_gates:
            with suppress(IBMInputValueError):
                return connection.client.backend(name, instance, use_fractional_gates=True)
        return connection.client.backend(name, instance)

    device = connection.call(load, must_be_whole=True)
    instances = {x["crn"]: x for x in connection.call(connection.client.instances)}
    if (
        not (connection.instance or connection.client.active_account().get("instance"))
        and len(instances) > 1
    ):
        chosen = instances[device._instance]
        has_free = any(x["pricing_type"] in _FREE for x in instances.values())
        if (
            has_free
            and chosen["pricing_type"] not in _FREE
            and not connection.client._plans_preference
        ):
            raise InputError(
                f"only the paid instance {chosen['name']!r} offers {name}, and none is named; "
                "set instance in the profile to use it, or choose a device of your free instance"
            )
        warnings.warn(
            f"No instance is named, so {chosen['name']!r} (plan: {chosen['plan']}) is used; "
            "set instance in the profile to choose.",
            QlatticeWarning,
            stacklevel=2,
        )
    return device


class IBMDevice(RemoteBackend):
    """Opening one pins the connection to the instance that offers it."""

    def __init__(
        self,
        profile: Profile,
        connection: Connection,
        qubits: int,
        seed: int,
        device: IBMBackend | None = None,
    ) -> None:
        self.connection = connection
        self.device = device or _open_device(connection, profile, qubits)
        if device:  # It may have been fetched before the last calibration.
            connection.call(device.refresh)
        self._sent: dict[int, tuple[QuantumCircuit, QuantumCircuit]] = {}
        super().__init__(
            profile, self.device.name, connection.call(lambda: self.device.target), seed
        )
        connection.instance = self.device._instance
        configuration = connection.call(self.device.configuration)
        self.repetition_delay = getattr(configuration, "default_rep_delay", 250e-6)

    def refresh(self) -> None:
        before = self.device.properties().to_dict()
        self.connection.call(self.device.refresh)
        if self.device.properties().to_dict() != before:
            self.target = self.device.target
            self.compiler = Compiler(self.target, self.compiler.seed, self.profile.fractional_gates)
            self._sent.clear()

    def published_resets(self) -> dict[int, float]:
        properties = self.connection.call(self.device.properties)
        return {
            qubit: entry.value
            for qubit, entries in enumerate(properties.qubits)
            for entry in entries
            if entry.name == "init_error" and 0 <= entry.value <= 1
        }

    def check(self, circuits: Circuits) -> None:
        def validate() -> None:
            self.device.properties()
            try:
                validate_isa_circuits(list(circuits.values()), self.target)
                validate_rzz_pubs([SamplerPub.coerce(circuit) for circuit in circuits.values()])
                for circuit in circuits.values():
                    self.device.check_faulty(circuit)
                    self._check_alive(circuit)
            except Exception as error:
                cause = self.connection.scrub(str(error))[:160]
                raise InputError(
                    f"a circuit does not fit {self.name} ({cause}); "
                    "start a new run to compile afresh"
                ) from None

        self.connection.call(validate)

    def _check_alive(self, circuit: QuantumCircuit) -> None:
        """A dead coupler is often not marked as faulty, but only given an error of 1."""
        for name, qubits in {
            (x.name, tuple(circuit.find_bit(q).index for q in x.qubits)) for x in circuit.data
        }:
            if error_chance(self.target, name, qubits) >= DEAD_ERROR:
                raise ValueError(f"{name} on qubits {list(qubits)} is dead in today's calibration")

    def as_sent(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if not (self.profile.twirling or self.profile.dynamical_decoupling):
            return circuit
        if id(circuit) not in self._sent:
            sent = self.connection.call(lambda: Sent(circuit, self.profile, self.device))
            self._sent[id(circuit)] = circuit, sent.circuit
        return self._sent[id(circuit)][1]

    @contextmanager
    def submitting(self) -> Iterator[Submit]:
        if self.profile.mode == "job":
            yield partial(self._submit, self.device)
            return
        batch = self.connection.call(lambda: Batch(self.device))
        try:
            yield partial(self._submit, batch)
        finally:
            with suppress(BackendError):  # An open batch times out by itself.
                self.connection.call(batch.close)

    def _submit(self, mode: IBMBackend | Batch, submission: Submission) -> str:
        post = RuntimeClient.program_run

        def watched_post(*arguments: Any, **options: Any) -> Any:
            """The client prepares the job and asks for other things first, which creates none."""
            submission.on_asking()
            try:
                return post(*arguments, **options)
            except Exception as error:
                if _REFUSED.search(str(error)):
                    submission.on_refusal()
                raise

        with patch.object(RuntimeClient, "program_run", watched_post):
            return self.connection.call(lambda: self._send(mode, submission).job_id())

    def _send(self, mode: IBMBackend | Batch, submission: Submission) -> Any:
        """Ask once for one job. Not safe to repeat: look for the tag first."""
        circuits = list(submission.circuits.values())
        options = sampler_options(self.profile, circuits)
        options.environment.job_tags = [submission.tag]
        options.max_execution_time = min(submission.time_limit, _LONGEST_JOB_SECONDS)
        options.twirling.shots_per_randomization = submission.plan.shots_per_group or "auto"
        # After a 5xx reply the client would ask again, though the job may have been created. It
        # would also look the device up anew by name, and so send the job to its default instance.
        with (
            patch.object(PostForcelistRetry, "is_retry", Retry.is_retry),
            patch.object(self.device.service, "backend", lambda **_: self.device),
        ):
            return Sampler(mode, options).run(circuits, shots=submission.plan.shots)
