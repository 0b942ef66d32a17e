"""From a profile, or a user's own backend object, to the thing that runs circuits."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Any

from qiskit.providers import BackendV2

from qlattice.backends.local import LocalBackend
from qlattice.backends.profiles import Profile, load_profile
from qlattice.backends.providers import PROVIDERS
from qlattice.backends.remote.interface import RemoteService
from qlattice.errors import InputError


def _is_a(backend: BackendV2, class_name: str) -> bool:
    # By name, since importing the IBM client takes seconds that other backends need not wait.
    return any(cls.__name__ == class_name for cls in type(backend).__mro__)


def profile_for(backend: BackendV2) -> Profile:
    """Of a user's own backend object."""
    if not isinstance(backend, BackendV2):
        raise InputError(f"{backend!r} is no backend; give a name, a file or a Qiskit BackendV2")
    fractional = "rzz" in backend.target.operation_names
    if _is_a(backend, "IBMBackend"):
        return load_profile(
            backend.name if backend.name.startswith("ibm_") else "ibm_least_busy"
        ).model_copy(update={"device": backend.name, "fractional_gates": fractional})
    provider = "fake" if _is_a(backend, "FakeBackendV2") else "custom"
    return Profile.model_validate(
        {"provider": provider, "device": backend.name, "fractional_gates": fractional}
    )


def open_service(profile: Profile, instance: str | None, client: Any) -> RemoteService:
    """Connect to the provider of a remote profile."""
    return resolve_name(PROVIDERS[profile.provider].service or "")(profile, instance, client)


def local_backend_type(profile: Profile) -> type[LocalBackend]:
    """The class that runs the circuits of a profile that is not remote."""
    return resolve_name(PROVIDERS[profile.provider].local_backend or "")
