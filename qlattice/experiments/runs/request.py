"""What a user asks for: an experiment on a backend, checked quickly and known by a hash."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qiskit.providers import BackendV2

from qlattice.backends.profiles import Profile, is_shipped, load_profile
from qlattice.backends.providers import PROVIDERS
from qlattice.backends.select import local_backend_type, profile_for
from qlattice.errors import InputError, QlatticeWarning
from qlattice.experiments.experiment import Experiment, kind_of
from qlattice.experiments.keys import content_hash

SPENDING_KEYS = ("max_device_seconds", "max_executions_per_job", "mode")
"""They say how device time may be spent, and do not change the answer."""
_GAINED_KEYS = ("noise_extrapolation", "noise_rescaling")


def _lacks_for_rescaling(experiment: Experiment, profile: Profile) -> str | None:
    if not profile.is_noisy:
        return "a noisy backend"
    if PROVIDERS[profile.provider].has_few_couplers:
        experiment = experiment.replace(**kind_of(experiment).choices_for_a_device())
    return kind_of(experiment).lacks_for_rescaling


@dataclass(frozen=True)
class Request:
    experiment: Experiment
    profile: Profile
    device: BackendV2 | None = None
    client: Any = None
    """The user's own ``QiskitRuntimeService``."""
    flagged: tuple[str, ...] = ()
    """The keys of the profile that an option has set."""

    @classmethod
    def checked(
        cls,
        experiment: Experiment,
        backend: str | BackendV2 | None = None,
        client: Any = None,
        noise_extrapolation: bool | None = None,
        noise_rescaling: bool | None = None,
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
        lacking = _lacks_for_rescaling(experiment, profile) if noise_rescaling else None
        if lacking:
            raise InputError(f"noise rescaling needs {lacking}; drop the option")
        given = {"noise_extrapolation": noise_extrapolation, "noise_rescaling": noise_rescaling}
        flags = {key: value for key, value in given.items() if value is not None}
        profile = profile.model_copy(update=flags)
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
        return cls(experiment, profile, device, client, tuple(flags))

    def _hash_with(self, changes: Mapping[str, Any]) -> str:
        """Profile keys at their defaults are left out."""
        experiment = self.experiment
        run = experiment.run
        profile = self.profile.model_copy(update=changes).model_dump(
            mode="json", exclude={"description", "shots"}, exclude_defaults=True
        )
        return content_hash(
            vars(experiment.lattice), experiment.settings.physics(), run.shots, run.seed, profile
        )

    @property
    def content_hash(self) -> str:
        """Of all that decides the result."""
        return self._hash_with({key: Profile.model_fields[key].default for key in SPENDING_KEYS})

    def hashes_under(self, stored: Mapping[str, Any]) -> set[str]:
        """Those by which a run with this stored profile would be known, if it is this request's.

        Earlier releases hashed the keys on spending too. And where a profile has since gained a
        key, the work that was done without it is not to be paid for again.
        """
        defaults = {key: field.default for key, field in Profile.model_fields.items()}
        gained = {key: defaults[key] for key in _GAINED_KEYS if key not in {*stored, *self.flagged}}
        if "noise_rescaling" not in stored and is_shipped(self.experiment.run.backend):
            # The profiles that were shipped before that key had decoupling on.
            gained["dynamical_decoupling"] = stored.get("dynamical_decoupling", False)
        spending = {key: stored.get(key, defaults[key]) for key in SPENDING_KEYS}
        return {self.content_hash, self._hash_with(gained | spending)}
