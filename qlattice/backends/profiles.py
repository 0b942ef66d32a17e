"""Backend profiles: where circuits run, and how."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from qlattice.errors import InputError, check_choice, suggestion
from qlattice.settings import Settings, read_toml, shipped, validate

MAX_SHOTS = 10_000_000
SERVICE_MAX_EXECUTIONS = 10_000_000
# The provider "custom" marks a backend that was passed in Python, so no file can name it.
_PROVIDERS = ("aer", "mps", "fake", "ibm")
_ONLY_FOR = {
    ("aer",): ("method",),
    ("aer", "mps"): ("max_bond_dimension",),
    ("mps",): ("truncation_tolerance",),
    ("fake", "ibm", "custom"): ("noise_extrapolation",),
    ("ibm",): (
        "instance",
        "account",
        "twirling",
        "dynamical_decoupling",
        "mode",
        "max_executions_per_job",
    ),
}


class Profile(Settings):
    """The keys are described in docs/hardware.md."""

    description: str = ""
    provider: Literal["aer", "mps", "fake", "ibm", "custom"]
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
    mode: Literal["job", "batch"] = "job"
    max_device_seconds: float = Field(60, gt=0)
    max_executions_per_job: int = Field(SERVICE_MAX_EXECUTIONS, ge=1000, le=SERVICE_MAX_EXECUTIONS)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.device is None) != (self.provider in ("aer", "mps")):
            raise InputError(
                f"provider {self.provider!r} "
                + ("takes no device; remove it" if self.device else "needs a device; add one")
            )
        for providers, keys in _ONLY_FOR.items():
            for key in keys:
                if (
                    self.provider not in providers
                    and getattr(self, key) != Profile.model_fields[key].default
                ):
                    raise InputError(
                        f"{key} has an effect only with provider "
                        f"{' or '.join(repr(x) for x in providers if x in _PROVIDERS)}; remove it"
                    )
        return self


def profile_files() -> dict[str, Path]:
    """By name. The user's own come last, and so replace shipped ones of the same name."""
    config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    folders = [
        shipped("hardware_configs"),
        config / "qlattice" / "hardware_configs",
        Path("hardware_configs"),
    ]
    return {path.stem.lower(): path for folder in folders for path in sorted(folder.glob("*.toml"))}


def load_profile(name: str) -> Profile:
    """From a profile's name, a file, or the name of a device such as fake_fez or ibm_fez."""
    files = profile_files()
    key = name.strip().lower().replace("-", "_")
    is_file = name.lower().endswith(".toml") or os.sep in name
    path = Path(name) if is_file else files.get(name.strip().lower()) or files.get(key)
    if path:
        keys = read_toml(path)
        if "provider" in keys:
            check_choice(f"provider in {path}:", keys["provider"], _PROVIDERS)
        return validate(Profile, keys, str(path))
    for prefix, template in (("fake_", "fake_heron"), ("ibm_", "ibm_least_busy")):
        if key.startswith(prefix):
            return load_profile(template).model_copy(update={"device": key, "description": ""})
    raise InputError(f"unknown backend {name!r}; {suggestion(key, files)}")
