"""Couplings that change linearly between given times, and exact evolution under them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlattice.geometry.lattice import ForkLattice
from qlattice.model.evolution import Evolution
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.resources import Usage

# Of the largest amplitude, in one step of the integrator. Amplitudes then err by about 1e-6.
_RADIANS, _LEAST_STEPS = 0.3, 4


@dataclass(frozen=True)
class LinearRamp:
    """A ``Ramp`` of the action Hamiltonian. With no knots it stays at ``start``."""

    start: Hamiltonian
    knots: Mapping[str, Sequence[tuple[float, ArrayLike]]] = field(default_factory=dict)
    """For kappa, hop or split: rising fractions of the time, each with the value then."""
    window: ForkLattice | None = None

    def _with(self, pick: Callable[[np.ndarray, tuple[float, ...]], Any]) -> Hamiltonian:
        """``pick`` gets the values of one number, and their times."""
        changes = {}
        for name, knots in self.knots.items():
            times, values = zip((0.0, getattr(self.start, name)), *knots)
            table = np.array(np.broadcast_arrays(*values))
            changes[name] = np.apply_along_axis(pick, 0, table, times).tolist()
        return self.start.with_fields(**changes) if changes else self.start

    def __call__(self, fraction: float) -> Hamiltonian:
        h = self._with(lambda values, times: np.interp(fraction, times, values))
        return h.strongest_part(self.window, self._strongest) if self.window else h

    @cached_property
    def _strongest(self) -> Hamiltonian:
        return self._with(lambda values, _: values[abs(values).argmax()])

    @cached_property
    def strongest(self) -> Hamiltonian:
        """With each coupling at its largest size, and so with every move of the ramp."""
        return self._strongest.strongest_part(self.window) if self.window else self._strongest

    def strongest_part(self, window: ForkLattice) -> LinearRamp:
        return self if window == self.start.lattice else replace(self, window=window)

    def _steps(self, time: float, begin: float, end: float) -> Iterator[tuple[float, float]]:
        """Fractions at which to freeze the couplings, and for how long.

        This is the fourth-order Magnus integrator without commutators (Blanes and Moan, 2006).
        """
        if not self.knots:
            yield 0.0, time * (end - begin)
            return
        inner = {at for knots in self.knots.values() for at, _ in knots if begin < at < end}
        rate = self.strongest.terms.largest_amplitude / _RADIANS
        for first, last in pairwise([begin, *sorted(inner), end]):
            count = max(_LEAST_STEPS, math.ceil(time * (last - first) * rate))
            length = (last - first) / count
            for step in range(count):
                yield from (
                    (first + (step + x) * length, time * length / 2) for x in (1 / 6, 5 / 6)
                )

    def usage(self, time: float, snapshots: int) -> Usage:
        steps = [
            x
            for i in range(snapshots)
            for x in self._steps(time, i / snapshots, (i + 1) / snapshots)
        ]
        each = Evolution(self.strongest).usage(time / len(steps))
        return Usage(each.seconds * len(steps), each.memory)

    def evolve(
        self,
        vector: np.ndarray,
        time: float,
        begin: float,
        end: float,
        tick: Callable[[float], None] = lambda share: None,
    ) -> np.ndarray:
        """From one fraction of ``time`` to another. The vector is used up."""
        steps = list(self._steps(time, begin, end))
        for done, (fraction, duration) in enumerate(steps, 1):
            vector = Evolution(self(fraction)).evolve(
                vector, duration, None if self.knots else tick
            )
            tick(done / len(steps))
        return vector
