"""Which triangulations are summed over, and with what weight."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_int, check_real
from qlattice.geometry.topology import check_shape

MAX_FORKS = 5_000_000
MAX_KAPPA = 20.0


@names_bad_arguments
def critical_kappa(slices: int, topology: str = "cylinder") -> float:
    """Z converges for κ below this value.

    >>> round(critical_kappa(3), 4)
    -0.4812
    """
    slices, topology = check_shape(slices, topology)
    return -math.log(2 if topology == "torus" else 2 * math.cos(math.pi / (slices + 2)))


def check_convergence(slices: int, kappa: float, topology: str) -> None:
    critical = critical_kappa(slices, topology)
    if kappa > critical - 1e-14:
        raise InputError(
            f"Z diverges at kappa = {kappa:g} on a {topology} of {slices} slices; "
            f"use kappa below {math.floor(critical * 1e5) / 1e5}"
        )


@dataclass(frozen=True)
class Measure:
    """The weight z^F / C(T), z = e^(2κ), at free, capped (``max_forks``) or fixed volume."""

    slices: int
    kappa: float | None
    topology: str = "cylinder"
    max_forks: int | None = None
    forks: int | None = None
    min_slice_length: int = 1

    def __post_init__(self) -> None:
        slices, topology = check_shape(self.slices, self.topology)
        shortest = check_int("min_slice_length", self.min_slice_length, most=1000)
        vars(self).update(slices=slices, topology=topology, min_slice_length=shortest)
        for name in ("forks", "max_forks"):
            if (volume := getattr(self, name)) is not None:
                vars(self)[name] = check_int(name, volume, self.least_forks, MAX_FORKS)
        if self.forks and self.max_forks:
            raise InputError("both forks and max_forks are set; fix the volume or cap it")
        if self.kappa is not None:
            vars(self)["kappa"] = check_real("kappa", self.kappa, MAX_KAPPA)
            if not self.cap:
                check_convergence(slices, self.kappa, topology)
        elif not self.forks:
            raise InputError("kappa is missing; give it, or fix the volume with forks")

    @property
    def least_forks(self) -> int:
        return self.slices * self.min_slice_length

    @property
    def cap(self) -> int | None:
        return self.forks or self.max_forks

    @property
    def log_critical_z(self) -> float:
        return 2 * critical_kappa(self.slices, self.topology)

    @property
    def log_z(self) -> float:
        """ln z. Without κ the volume is fixed, and z only scales Z; it is then 1."""
        return 2 * (self.kappa or 0.0)
