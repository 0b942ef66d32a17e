"""What a user asks for: an experiment on a backend, checked quickly and known by a hash."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

from qiskit.providers import BackendV2

from qlattice.backends.profiles import Profile, load_profile
from qlattice.backends.select import local_backend_type, profile_for
from qlattice.errors import InputError, QlatticeWarning
from qlattice.experiments.experiment import Experiment, kind_of
from qlattice.experiments.keys import content_hash


@dataclass(frozen=True)
class Request:
    experiment: Experiment
    profile: Profile
    device: BackendV2 | None = None
    client: Any = None
    """The user's own ``QiskitRuntimeService``."""
    is_profile_changed: bool = False

    @classmethod
    def checked(
        cls,
        experiment: Experiment,
        backend: str | BackendV2 | None = None,
        client: Any = None,
        noise_extrapolation: bool | None = None,
    ) -> Request:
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
        if noise_extrapolation and (not profile.is_noisy or not kind.takes_shots):
            raise InputError(
                "noise extrapolation needs a noisy backend, and a kind that reads "
                "observables from shots; drop the option"
            )
        if noise_extrapolation is not None:
            profile = profile.model_copy(update={"noise_extrapolation": noise_extrapolation})
        if kind.takes_shots:
            experiment = experiment.replace(shots=experiment.run.shots or profile.shots)
        elif experiment.run.shots:
            raise InputError(
                f"shots has no effect on a {experiment.settings.kind} experiment; remove it"
            )
        if not profile.is_remote:
            local_backend_type(profile).check_early(profile, kind.state_vector_qubits)
        for message in kind.warnings:
            warnings.warn(message, QlatticeWarning, stacklevel=3)
        return cls(experiment, profile, device, client, noise_extrapolation is not None)

    @property
    def content_hash(self) -> str:
        """Of all that decides the result. Profile keys at their defaults are left out."""
        experiment = self.experiment
        run = self.experiment.run
        profile = self.profile.model_dump(
            mode="json", exclude={"description", "shots"}, exclude_defaults=True
        )
        return content_hash(
            vars(experiment.lattice), experiment.settings.physics(), run.shots, run.seed, profile
        )

    @property
    def earlier_hash(self) -> str | None:
        """The hash that this request had before its profile gained ``noise_extrapolation``."""
        if self.is_profile_changed or not self.profile.noise_extrapolation:
            return None
        return replace(
            self, profile=self.profile.model_copy(update={"noise_extrapolation": False})
        ).content_hash
