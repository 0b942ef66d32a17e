"""From a profile, or a user's own backend object, to the thing that runs circuits."""

from __future__ import annotations

from typing import Any

from qiskit.providers import BackendV2

from qlattice.backends.base import Backend
from qlattice.backends.local import CustomBackend, FakeDevice, LatticeMps, NoiselessAer
from qlattice.backends.profiles import Profile, load_profile
from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.simulation.noise.fake_devices import fake_device


def _is_a(backend: BackendV2, class_name: str) -> bool:
    # By name, since importing the IBM client takes seconds that other backends need not wait.
    return any(cls.__name__ == class_name for cls in type(backend).__mro__)


def profile_for(backend: BackendV2) -> Profile:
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


def open_backend(
    profile: Profile, lattice: ForkLattice, seed: int, device: BackendV2 | None, service: Any
) -> Backend:
    """``service`` gives the connection to IBM, and is called only if one is needed."""
    if profile.provider == "aer":
        return NoiselessAer(profile, seed)
    if profile.provider == "mps":
        return LatticeMps(profile, lattice, seed)
    if profile.provider == "fake":
        return FakeDevice(profile, device or fake_device(profile.device or ""), seed)
    if profile.provider == "ibm":
        from qlattice.backends.ibm.device import IBMDevice

        return IBMDevice(profile, service(), lattice.num_qubits, seed, device)
    if device is None:
        raise InputError(
            f"this run uses your own backend {profile.device!r}; pass it to open_run in Python"
        )
    return CustomBackend(profile, device, seed)
