"""An experiment with every choice made, joined to its backend, and the plans of its batches."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from qlattice.backends.base import Backend
from qlattice.backends.local import LocalBackend
from qlattice.backends.plan import FORCED_ALLOWANCE, BatchPlan
from qlattice.backends.planning import plan_batch
from qlattice.backends.providers import PROVIDERS
from qlattice.backends.remote.interface import RemoteBackend, RemoteService
from qlattice.backends.select import local_backend_type, open_service
from qlattice.backends.store import BatchStore, revision_of
from qlattice.display import Progress, no_progress
from qlattice.errors import QlatticeWarning
from qlattice.experiments.experiment import kind_of
from qlattice.experiments.runs.request import Request
from qlattice.simulation.samples import Circuits
from qlattice.simulation.task import Forecast, Task


@dataclass(frozen=True)
class PlannedBatch:
    plan: BatchPlan
    circuits: Circuits
    """As they will run."""


class Planned:
    def __init__(self, request: Request, progress: Progress = no_progress) -> None:
        self.experiment = request.experiment
        self.profile = request.profile
        self.device = request.device
        self.kind = kind_of(self.experiment)
        self.kind.progress = progress
        self.client = request.client or getattr(self.device, "service", None)
        self.instance: str | None = None
        self.warnings: list[str] = []
        """From making the choices. They go into the plan, and from there into the result."""

    @classmethod
    def resolve(cls, request: Request, progress: Progress = no_progress) -> Planned:
        """Make the choices that the experiment leaves open, such as the number of steps."""
        kind = cls(request, progress).kind
        choices = kind.choices()
        if PROVIDERS[request.profile.provider].has_few_couplers:
            choices |= kind.choices_for_a_device()
        planned = cls(replace(request, experiment=request.experiment.replace(**choices)), progress)
        planned.warnings = [text for text in kind.warnings if text not in planned.kind.warnings]
        for text in planned.warnings:
            warnings.warn(text, QlatticeWarning, stacklevel=3)
        return planned

    @property
    def is_remote(self) -> bool:
        """Whether its jobs run elsewhere, and cost device time."""
        return self.profile.is_remote

    @property
    def is_rescaled(self) -> bool:
        """Whether each circuit is to have an echo."""
        return self.profile.noise_rescaling and self.kind.can_be_rescaled

    def pin(self, plan: BatchPlan) -> None:
        """Keep to the device and instance of a saved plan, whichever is least busy by now."""
        if self.is_remote:
            self.profile = self.profile.model_copy(update={"device": plan.backend})
            self.instance = plan.instance

    @cached_property
    def service(self) -> RemoteService:
        """The connection, for a remote run."""
        return open_service(self.profile, self.instance, self.client)

    @cached_property
    def backend(self) -> Backend:
        """What compiles the circuits, and runs or submits them."""
        encoding = self.kind.encoding
        seed = self.experiment.run.seed
        backend: Backend
        if self.is_remote:
            backend = self.service.backend(encoding.num_qubits, seed, self.device)
        else:
            local_type = local_backend_type(self.profile)
            backend = local_type.open(self.profile, encoding, seed, self.device)
        # Compiling for an echo takes more gates, which a run that cannot use one is spared.
        backend.profile = backend.profile.model_copy(update={"noise_rescaling": self.is_rescaled})
        return backend

    def fresh_backend(self) -> RemoteBackend:
        """With the calibration of this moment, for jobs that are about to be sent."""
        is_open = "backend" in vars(self)
        backend = self.backend
        assert isinstance(backend, RemoteBackend)
        if is_open:
            backend.refresh()
        return backend

    def plan(self, stores: list[BatchStore], index: int) -> PlannedBatch:
        batch = self.kind.batch(stores, index)
        takes_shots = self.kind.takes_shots
        costed = len(batch.circuits) if takes_shots else int(index == 0)
        plan, prepared = plan_batch(
            self.backend,
            self.backend.prepare(batch.circuits, revision_of(stores) > 1),
            batch.shots,
            takes_shots,
            costed,
            self.kind.least_rescaled_fidelity,
        )
        if self.warnings:
            plan.warnings = self.warnings
        if batch.details:
            plan.details = batch.details.to_dict()
        if self.is_remote:
            allowance = self.profile.max_device_seconds / len(self.kind.batch_names())
            if plan.needed_seconds > allowance:  # Only a forced run gets as far as using this.
                allowance = FORCED_ALLOWANCE * plan.device_seconds
            plan.instance = self.service.instance
            plan.allowed_seconds = allowance
        return PlannedBatch(plan, prepared)

    def task(
        self, index: int, labels: Iterable[str], shots: int, progress: Progress = no_progress
    ) -> Task:
        seeds = {label: self.kind.seed_for("shots", index, label) for label in labels}
        return Task(shots, seeds, self.kind.observer(), progress)

    def forecast(self, batch: PlannedBatch, pilot: bool = False) -> Forecast | None:
        """Of simulating the first batch, if it is simulated here."""
        if not isinstance(self.backend, LocalBackend):
            return None
        return self.backend.forecast(
            batch.circuits, self.task(0, batch.circuits, batch.plan.shots), pilot
        )

    def total_seconds(self, plan: BatchPlan) -> float:
        """Device time for the whole run, taking later batches to cost what this one does."""
        return plan.device_seconds * len(self.kind.batch_names())
