"""The providers that a profile can name, and what the rest of the package may know of each."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Provider:
    """Classes are given by their paths, since importing a client can take seconds."""

    in_words: str
    is_noisy: bool
    own_keys: tuple[str, ...] = ()
    """The keys of a profile that only some providers take."""
    local_backend: str | None = None
    """A ``LocalBackend``, if it runs on this machine."""
    service: str | None = None
    """A ``RemoteService``, if its jobs run elsewhere and cost device time."""
    has_few_couplers: bool = False
    in_files: bool = True
    """Whether a profile's file can name it."""


_MITIGATION = ("noise_extrapolation", "noise_rescaling")
PROVIDERS = {
    "aer": Provider(
        "a noiseless simulation",
        is_noisy=False,
        own_keys=("method", "max_bond_dimension"),
        local_backend="qlattice.backends.local:NoiselessAer",
    ),
    "mps": Provider(
        "a noiseless simulation",
        is_noisy=False,
        own_keys=("max_bond_dimension", "truncation_tolerance"),
        local_backend="qlattice.backends.local:LatticeMps",
    ),
    "free_fermions": Provider(
        "a noiseless simulation",
        is_noisy=False,
        local_backend="qlattice.backends.local:FreeFermions",
    ),
    "fake": Provider(
        "a simulation with that device's noise",
        is_noisy=True,
        own_keys=(*_MITIGATION, "twirling", "dynamical_decoupling", "harsh_noise"),
        local_backend="qlattice.backends.fake:FakeDevice",
        has_few_couplers=True,
    ),
    "ibm": Provider(
        "IBM Quantum",
        is_noisy=True,
        own_keys=(
            *_MITIGATION,
            "instance",
            "account",
            "twirling",
            "dynamical_decoupling",
            "mode",
            "max_executions_per_job",
        ),
        service="qlattice.backends.ibm.provider:IBMService",
        has_few_couplers=True,
    ),
    "custom": Provider(
        "your own backend",
        is_noisy=True,
        own_keys=_MITIGATION,
        local_backend="qlattice.backends.local:CustomBackend",
        in_files=False,
    ),
}


def providers_in_files() -> list[str]:
    """The names that a profile's file can give."""
    return [name for name, provider in PROVIDERS.items() if provider.in_files]
