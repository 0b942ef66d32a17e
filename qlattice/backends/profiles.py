"""Backend profiles: where circuits run, and how."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from qlattice.backends.providers import PROVIDERS, providers_in_files
from qlattice.errors import InputError, check_choice, suggestion
from qlattice.settings import Settings, read_toml, shipped, validate

# For one circuit.
MAX_SHOTS = 10_000_000
# IBM's limit on the shots of all the circuits of one job.
SERVICE_MAX_EXECUTIONS = 10_000_000


class Profile(Settings):
    """The keys are described in docs/hardware.md."""

    description: str = ""
    provider: str
    device: str | None = None
    shots: int = Field(4000, ge=1, le=MAX_SHOTS)
    method: Literal["automatic", "statevector", "matrix_product_state"] = "automatic"
    max_bond_dimension: int = Field(256, ge=1, le=4096)
    truncation_tolerance: float = Field(1e-4, ge=1e-8, le=1e-2)
    instance: str | None = None
    account: str | None = None
    twirling: bool = False
    dynamical_decoupling: bool = False
    fractional_gates: bool = False
    readout_mitigation: bool = True
    noise_extrapolation: bool = False
    noise_rescaling: bool = False
    harsh_noise: bool = False
    mode: Literal["job", "batch"] = "job"
    max_device_seconds: float = Field(60, gt=0)
    max_executions_per_job: int = Field(SERVICE_MAX_EXECUTIONS, ge=1000, le=SERVICE_MAX_EXECUTIONS)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_choice("provider", self.provider, PROVIDERS)
        if (self.device is not None) != self.is_noisy:
            fault = "takes no device; remove it" if self.device else "needs a device; add one"
            raise InputError(f"provider {self.provider!r} {fault}")
        for key, field in Profile.model_fields.items():
            takers = [name for name, provider in PROVIDERS.items() if key in provider.own_keys]
            if takers and self.provider not in takers and getattr(self, key) != field.default:
                named = [repr(name) for name in takers if name in providers_in_files()]
                raise InputError(
                    f"{key} has an effect only with provider {' or '.join(named)}; remove it"
                )
        return self

    @property
    def is_noisy(self) -> bool:
        """Whether it is a device, or a simulation of one."""
        return PROVIDERS[self.provider].is_noisy

    @property
    def is_remote(self) -> bool:
        """Whether its jobs run elsewhere, and cost device time."""
        return PROVIDERS[self.provider].service is not None


def profile_files() -> dict[str, Path]:
    """By name. The user's own come last, and so replace shipped ones of the same name."""
    config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    folders = [
        shipped("hardware_configs"),
        config / "qlattice" / "hardware_configs",
        Path("hardware_configs"),
    ]
    return {path.stem.lower(): path for folder in folders for path in sorted(folder.glob("*.toml"))}


def is_shipped(name: str) -> bool:
    """Whether this backend's settings come from one of our own profiles."""
    if name.lower().endswith(".toml") or os.sep in name:
        return False
    path = profile_files().get(name.strip().lower().replace("-", "_"))
    return path is None or path.resolve().parent == shipped("hardware_configs").resolve()


def load_profile(name: str) -> Profile:
    """From a profile's name, a file, or the name of a device such as fake_fez or ibm_fez."""
    files = profile_files()
    key = name.strip().lower().replace("-", "_")
    is_file = name.lower().endswith(".toml") or os.sep in name
    path = Path(name) if is_file else files.get(name.strip().lower()) or files.get(key)
    if path:
        keys = read_toml(path)
        if "provider" in keys:
            check_choice(f"provider in {path}:", keys["provider"], providers_in_files())
        return validate(Profile, keys, str(path))
    for prefix, template in (("fake_", "fake_heron"), ("ibm_", "ibm_least_busy")):
        if key.startswith(prefix):
            return load_profile(template).model_copy(update={"device": key, "description": ""})
    raise InputError(f"unknown backend {name!r}; {suggestion(key, files)}")
