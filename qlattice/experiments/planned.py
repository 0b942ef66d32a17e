"""An experiment joined to its backend: what would run, what it would cost, and whether
it should."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qiskit.providers import BackendV2

from qlattice.backends.base import Backend, Circuits
from qlattice.backends.planning import JOB_OVERHEAD_SECONDS, plan_batch
from qlattice.backends.profiles import Profile, load_profile
from qlattice.backends.select import open_backend, profile_for
from qlattice.backends.simulators import check_state_vector
from qlattice.backends.store import BatchStore
from qlattice.errors import InputError, QlatticeWarning
from qlattice.experiments.kinds import kind_of
from qlattice.experiments.spec import Experiment, content_hash

if TYPE_CHECKING:
    from qlattice.backends.ibm import Service

MIN_FIDELITY = 0.01
_PROBE_STEPS = 10


class Planned:
    def __init__(
        self,
        experiment: Experiment,
        profile: Profile,
        device: BackendV2 | None = None,
        client: Any = None,
    ) -> None:
        self.experiment, self.profile, self.kind = experiment, profile, kind_of(experiment)
        self.device, self.client = device, client or getattr(device, "service", None)
        self.instance: str | None = None

    @classmethod
    def requested(
        cls, experiment: Experiment, backend: str | BackendV2 | None, client: Any
    ) -> Planned:
        """Check all that can be checked quickly, and fill in the shots."""
        device = None if backend is None or isinstance(backend, str) else backend
        profile = (
            load_profile(backend or experiment.run.backend)
            if device is None
            else profile_for(device)
        )
        experiment = experiment.replace(
            backend=device.name if device else backend or experiment.run.backend
        )
        kind = kind_of(experiment)
        if kind.takes_shots:
            experiment = experiment.replace(shots=experiment.run.shots or profile.shots)
        elif experiment.run.shots:
            raise InputError(
                f"shots has no effect on a {experiment.settings.kind} experiment; remove it"
            )
        if profile.provider == "aer" and profile.method != "matrix_product_state":
            check_state_vector(kind.state_vector_qubits)
        for message in kind.warnings:
            warnings.warn(message, QlatticeWarning, stacklevel=3)
        return cls(experiment, profile, device, client)

    @property
    def content_hash(self) -> str:
        """Of all that decides the result."""
        settings = self.experiment.settings.model_dump(
            mode="json", exclude={"title"}, exclude_none=True
        )
        profile = self.profile.model_dump(
            mode="json", exclude={"description", "shots"}, exclude_defaults=True
        )
        return content_hash(
            vars(self.experiment.lattice),
            settings,
            self.experiment.run.shots,
            self.experiment.run.seed,
            profile,
        )

    def resolved(self) -> Planned:
        return Planned(self.kind.resolved(), self.profile, self.device, self.client)

    def pin(self, plan: dict[str, Any]) -> None:
        """Keep to the device and instance of a saved plan, whichever is least busy by now."""
        if self.profile.provider == "ibm":
            self.profile = self.profile.model_copy(update={"device": plan["backend"]})
            self.instance = plan["instance"]

    @cached_property
    def service(self) -> Service:
        from qlattice.backends.ibm import Service

        return Service(self.profile, self.instance, self.client)

    @cached_property
    def backend(self) -> Backend:
        qubits = self.experiment.lattice.num_qubits
        return open_backend(
            self.profile, qubits, self.experiment.run.seed, self.device, lambda: self.service
        )

    def plan(self, stores: list[BatchStore], index: int) -> tuple[dict[str, Any], Circuits]:
        circuits, shots = self.kind.batch(stores, index)
        costed = len(circuits) if self.kind.takes_shots else int(index == 0)
        plan, prepared = plan_batch(self.backend, circuits, shots, self.kind.takes_shots, costed)
        if self.profile.provider == "ibm":
            allowance = self.profile.max_device_seconds / len(self.kind.batch_names())
            if plan["device_seconds"] > allowance:  # Only a forced run gets as far as using this.
                allowance = 2 * plan["device_seconds"]
            plan |= {"instance": self.service.instance, "allowed_seconds": allowance}
        return plan, prepared

    def hopeless_plan(self) -> dict[str, Any] | None:
        """For a long circuit that is far past the limit of fidelity, a plan scaled up from a few
        steps. Compiling it all, only to refuse it, would take minutes."""
        settings = self.experiment.settings
        if not self.backend.is_noisy or getattr(settings, "steps", 0) <= 4 * _PROBE_STEPS:
            return None
        factor = settings.steps / _PROBE_STEPS
        shorter = {"time": settings.time / factor} if self.kind.takes_shots else {}
        circuits, shots = kind_of(self.experiment.replace(steps=_PROBE_STEPS, **shorter)).batch(
            [], 0
        )
        label = max(circuits, key=lambda name: len(circuits[name]))
        probe = self.backend.describe(self.backend.compiler.compile(circuits[label]))
        if (log_fidelity := factor * (probe["log_fidelity"] or 0)) > 3 * math.log(MIN_FIDELITY):
            return None
        cost = {
            key: round(factor * probe[key])
            for key in ("two_qubit_gates", "two_qubit_depth", "gates", "depth")
        }
        cost |= {"qubits": probe["qubits"], "duration": factor * probe["duration"]}
        cost |= {"log_fidelity": log_fidelity, "fidelity": math.exp(log_fidelity)}
        return {
            "backend": self.backend.name,
            "noisy": True,
            "shots": shots,
            "circuits": {f"{label} (extrapolated)": cost},
            "jobs": [],
            "device_seconds": shots
            * len(circuits)
            * (cost["duration"] + self.backend.repetition_delay),
        }

    def total_seconds(self, plan: dict[str, Any]) -> float:
        """Device time for the whole run, taking later batches to cost what this one does."""
        return plan["device_seconds"] * len(self.kind.batch_names())

    def refusal(self, plan: dict[str, Any], spent: float | None = None) -> str | None:
        """Why this should not run, and what would. ``spent`` is the device time of earlier
        batches."""
        cap = self.profile.max_device_seconds
        seconds = self.total_seconds(plan) if spent is None else spent + plan["device_seconds"]
        if spent is None and (worst := _log_fidelity(plan)) < math.log(MIN_FIDELITY):
            return (
                f"the signal would be lost in noise on {plan['backend']}: the expected fidelity is "
                f"{_tiny(worst)}, below {MIN_FIDELITY}; {self._smaller(worst)}, "
                "or insist with --force"
            )
        if self.profile.provider == "ibm" and seconds > cap:
            overhead = JOB_OVERHEAD_SECONDS * len(plan["jobs"])
            shots = int(0.95 * plan["shots"] * (cap - overhead) / (seconds - overhead))
            fewer = (
                f"at most {shots:,} shots"
                if self.kind.takes_shots and shots > 0
                else "fewer chains or rounds"
            )
            return (
                f"the run needs about {seconds:,.0f} s of device time, and the cap is {cap:g} s; "
                f"use {fewer}, raise max_device_seconds in the profile, or insist with --force"
            )
        return None

    def _smaller(self, worst: float) -> str:
        """A step count that has been compiled and seen to work, or else an estimate of the size."""
        goal, steps = math.log(MIN_FIDELITY), getattr(self.experiment.settings, "steps", 0)
        had_steps = bool(steps)
        while steps > 1:
            steps = max(1, min(steps - 1, int(steps * goal / worst)))
            circuits, _ = kind_of(self.experiment.replace(steps=steps)).batch([], 0)
            deepest = self.backend.compiler.compile(max(circuits.values(), key=len))
            if (worst := self.backend.describe(deepest)["log_fidelity"]) >= goal:
                return (
                    f"steps = {steps} would work (shorten the time too, to keep the Trotter error)"
                )
        lattice, share = self.experiment.lattice, goal / worst
        columns = max(2, int(lattice.columns * share))
        slices = max(1, min(lattice.slices, int(lattice.num_qubits * share / columns)))
        return f"about {slices}×{columns} sites would work" + " with 1 step" * had_steps


def _log_fidelity(plan: dict[str, Any]) -> float:
    return min(described.get("log_fidelity") or 0.0 for described in plan["circuits"].values())


def _tiny(log_value: float) -> str:
    return f"{math.exp(log_value):.1e}" if log_value > -200 else "practically 0"
