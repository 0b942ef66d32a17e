"""Which triangulations are summed over, and with what weight."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_int
from qlattice.geometry.couplings import Kappa, by_slice, check_beta, check_kappa, kappa_text
from qlattice.geometry.topology import check_shape

# Monte Carlo holds each triangulation in memory whole.
MAX_FORKS = 5_000_000
# At this size a fork more or fewer changes the weight by e^40, so more would change nothing.
MAX_KAPPA = 20.0


@names_bad_arguments
def critical_kappa(slices: int, topology: str = "cylinder") -> float:
    """The coupling below which Z converges at free volume.

    Args:
        slices: The number of time slices, N.
        topology: "cylinder", "strip" or "torus".

    Returns:
        −ln(2 cos(π / (N + 2))), or on a torus −ln 2.

    >>> round(critical_kappa(3), 4)
    -0.4812
    """
    slices, topology = check_shape(slices, topology)
    return -math.log(2 if topology == "torus" else 2 * math.cos(math.pi / (slices + 2)))


@lru_cache(maxsize=64)
def _mode_weights(shifts: tuple[float, ...], topology: str) -> np.ndarray:
    """Z diverges when z times the last of these is 1; ln z is ``shifts[n]`` higher on slice n.

    They are the squared positive levels of a walker that crosses slice n with the amplitude √z_n.
    """
    size = len(shifts) + (topology != "torus")
    slices = np.arange(len(shifts))
    hops = np.zeros((size, size))
    hops[slices, (slices + 1) % size] = np.exp(np.divide(shifts, 2))
    return np.linalg.eigvalsh(hops + hops.T).clip(0) ** 2


@dataclass(frozen=True)
class Measure:
    """The weight e^(−S) / C(T), at free, capped (``max_forks``) or fixed volume."""

    slices: int
    kappa: Kappa | None
    topology: str = "cylinder"
    max_forks: int | None = None
    forks: int | None = None
    min_slice_length: int = 1
    beta: float = 0.0

    def __post_init__(self) -> None:
        slices, topology = check_shape(self.slices, self.topology)
        shortest = check_int("min_slice_length", self.min_slice_length, most=1000)
        vars(self).update(slices=slices, topology=topology, min_slice_length=shortest)
        for name in ("forks", "max_forks"):
            volume = getattr(self, name)
            if volume is not None:
                vars(self)[name] = check_int(name, volume, self.least_forks, MAX_FORKS)
        if self.forks and self.max_forks:
            raise InputError("both forks and max_forks are set; fix the volume or cap it")
        if self.kappa is not None:
            vars(self)["kappa"] = check_kappa(self.kappa, slices, MAX_KAPPA)
        elif not self.forks:
            raise InputError("kappa is missing; give it, or fix the volume with forks")
        vars(self)["beta"] = check_beta(self.beta)
        if not self.cap:
            self._check_convergence()

    def _check_convergence(self) -> None:
        if self.beta < 0:
            raise InputError("with beta below 0, Z may diverge; set max_forks or forks")
        excess = (self.log_z - self.log_critical_z) / 2
        if excess > -1e-14:
            cure = (
                f"use kappa below {math.floor(self.log_critical_z / 2 * 1e5) / 1e5}"
                if self.is_uniform
                else f"lower every value by more than {math.ceil(excess * 1e5) / 1e5}"
            )
            raise InputError(
                f"Z {'may diverge' if self.beta else 'diverges'} at kappa = "
                f"{kappa_text(self.kappa or 0)} on a {self.topology} of {self.slices} slices; "
                + cure
            )

    @property
    def is_uniform(self) -> bool:
        return not isinstance(self.kappa, tuple)

    @property
    def log_z_shifts(self) -> np.ndarray:
        """How far ln z of each slice lies above the mean."""
        return 2 * by_slice(self.kappa or 0.0, self.slices) - self.log_z

    @property
    def mode_weights(self) -> np.ndarray:
        return _mode_weights(tuple(self.log_z_shifts), self.topology)

    @property
    def least_forks(self) -> int:
        return self.slices * self.min_slice_length

    @property
    def cap(self) -> int | None:
        return self.forks or self.max_forks

    @property
    def log_critical_z(self) -> float:
        """Of the mean over the slices."""
        if self.is_uniform:
            return 2 * critical_kappa(self.slices, self.topology)
        return -math.log(self.mode_weights[-1])

    @property
    def log_z(self) -> float:
        """The mean of ln z = 2κ. Without κ the volume is fixed, and z is taken as 1."""
        return 2 * float(np.mean(self.kappa or 0.0))
