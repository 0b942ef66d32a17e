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
from qlattice.model.bond_hamiltonian import BondHamiltonian
from qlattice.model.evolution import Evolution
from qlattice.model.patches import Corner
from qlattice.resources import Usage

# Of the largest amplitude, in one step of the integrator. Amplitudes then err by about 1e-6.
_RADIANS = 0.3
_LEAST_STEPS = 4


@dataclass(frozen=True)
class LinearRamp:
    """A ``Ramp`` of any couplings. With no knots it stays at ``start``."""

    start: BondHamiltonian
    knots: Mapping[str, Sequence[tuple[float, ArrayLike]]] = field(default_factory=dict)
    """By coupling: rising fractions of the time, each with the value then."""
    patch: ForkLattice | None = None
    """A small lattice, if the ramp stands for the part that begins at ``corner``."""
    corner: Corner = (0, 0)

    def _with(self, pick: Callable[[np.ndarray, tuple[float, ...]], Any]) -> BondHamiltonian:
        """``pick`` gets the values of one number, and their times."""
        changes = {}
        for name, knots in self.knots.items():
            times, values = zip((0.0, getattr(self.start, name)), *knots)
            table = np.array(np.broadcast_arrays(*values))
            changes[name] = np.apply_along_axis(pick, 0, table, times).tolist()
        return self.start.with_fields(**changes) if changes else self.start

    def __call__(self, fraction: float) -> BondHamiltonian:
        h = self._with(lambda values, times: np.interp(fraction, times, values))
        return self._on_the_patch(h)

    def integral(self, name: str, until: float) -> float:
        """Of a coupling that is one number, over the fractions of the time up to this one."""
        times, values = zip((0.0, getattr(self.start, name)), *self.knots.get(name, ()))
        corners = [*(time for time in times if time < until), until]
        return float(np.trapezoid(np.interp(corners, times, values), corners))

    def _on_the_patch(self, h: BondHamiltonian) -> BondHamiltonian:
        return h._part_at(self.patch, self.corner) if self.patch else h

    @cached_property
    def _strongest(self) -> BondHamiltonian:
        return self._with(lambda values, _: values[abs(values).argmax()])

    @cached_property
    def strongest(self) -> BondHamiltonian:
        """With each coupling at its largest size, and so with every move of the ramp."""
        return self._on_the_patch(self._strongest)

    def strong_parts(self, patch: ForkLattice, most: int) -> list[LinearRamp]:
        """On a smaller lattice, the strongest first. No two have the same couplings."""
        corners = self._strongest._strong_corners(patch, most)
        parts = [replace(self, patch=patch, corner=corner) for corner in corners]
        return list({part.strongest: part for part in parts}.values())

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

    def seconds_on_one_core(self, time: float) -> float:
        """A forecast for exact evolution that is the same on every machine."""
        steps = len(list(self._steps(time, 0, 1)))
        return steps * Evolution(self.strongest).seconds_on_one_core(time / steps)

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
