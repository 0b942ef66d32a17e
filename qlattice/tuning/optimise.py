"""Tune a circuit on a small lattice, and copy it to a larger one."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import numpy as np
from scipy.optimize import BFGS

from qlattice.geometry.lattice import ForkLattice
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.tuning.ansatz import Angles, Slot, slot_name, slots
from qlattice.tuning.landscape import Landscape, Sharing

# At each end of a strip, so many have gates of their own.
END_COLUMNS = 2
# A new gate starts a little off the identity, where the gradient of a complex one vanishes.
_NUDGE = 0.03
# A slice is pinched if its mean length is below this.
_PINCHED_LENGTH = 1.3
# The search: its first step as a multiple of the gradient, the most that an angle moves at once,
# the share of the expected descent that a step must make (Armijo), and where it stops.
_FIRST_STEP = 0.2
_LONGEST_STEP = 0.5
_LEAST_DESCENT = 1e-4
_BACKTRACKS = 20
_FLAT_GRADIENT = 2e-4


def grown(
    angles: Angles | None,
    lattice: ForkLattice,
    guarded: bool,
    sweeps: int,
    sharing: Sharing,
    seed: int,
    for_device: bool = False,
) -> Angles:
    """Parameters for this many sweeps, from those for fewer."""
    rng = np.random.default_rng([seed, sweeps])
    fresh: dict[Hashable, list[float]] = {}
    values = {}
    known = angles.values if angles else {}
    for slot in slots(lattice, guarded, sweeps, for_device=for_device):
        name = slot_name(slot.layer, slot.row, slot.column)
        old = known.get(name, [])
        new = fresh.setdefault(sharing(slot), rng.normal(0, _NUDGE, slot.size).tolist())
        values[name] = old + new[len(old) :]
    found = Angles(guarded=guarded, sweeps=sweeps, values=values)
    if for_device:
        found.for_device = True
    return found


def nudged(angles: Angles, lattice: ForkLattice, start_layers: int, seed: int) -> Angles:
    """A start state with this many layers, off any symmetry that the gradient would keep."""
    rng = np.random.default_rng(seed)
    values = {}
    for slot in slots(lattice, angles.guarded, 0, start_layers):
        name = slot_name(slot.layer, slot.row, slot.column)
        values[name] = rng.normal(angles.values.get(name, [0] * slot.size), 5 * _NUDGE).tolist()
    return Angles(guarded=angles.guarded, sweeps=0, values=values, start_layers=start_layers)


def optimised(
    h: Hamiltonian, angles: Angles, sharing: Sharing, iterations: int, tick: Callable[[float], None]
) -> Angles:
    """Lower the energy by a quasi-Newton method."""
    landscape = Landscape(h, angles, sharing)
    return landscape.angles(_minimum(landscape, landscape.start, iterations, tick))


def _minimum(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]],
    point: np.ndarray,
    iterations: int,
    tick: Callable[[float], None],
) -> np.ndarray:
    """BFGS. SciPy's own loop spends longer on its cubic update than we do on the gradient."""
    inverse_hessian = BFGS(init_scale=_FIRST_STEP)
    inverse_hessian.initialize(len(point), "inv_hess")
    value, gradient = function(point)
    for done in range(iterations):
        if abs(gradient).max(initial=0) < _FLAT_GRADIENT:
            break
        step = -inverse_hessian.dot(gradient)
        step *= min(1, _LONGEST_STEP / abs(step).max())
        for _ in range(_BACKTRACKS):
            new_value, new_gradient = function(point + step)
            if new_value <= value + _LEAST_DESCENT * (gradient @ step):
                break
            step *= 0.3
        else:
            break
        if (new_gradient != gradient).any():
            inverse_hessian.update(step, new_gradient - gradient)
        point = point + step
        value = new_value
        gradient = new_gradient
        tick((done + 1) / iterations)
    return point


def is_at_an_end(slot: Slot, lattice: ForkLattice) -> bool:
    return slot.column < END_COLUMNS or slot.column + slot.columns > lattice.columns - END_COLUMNS


def _source_row(slot: Slot, source: ForkLattice, target: ForkLattice) -> int:
    """The first and last slices keep their own parameters, and those between take turns."""
    if source.slices == target.slices or slot.row == 0:
        return slot.row
    if slot.row + slot.rows >= target.slices:
        return slot.row - target.slices + source.slices
    return 1 + (slot.row - 1) % (source.slices - slot.rows - 1)


def copied(
    target: ForkLattice,
    ring: tuple[ForkLattice, Angles],
    strip: tuple[ForkLattice, Angles] | None = None,
) -> Angles:
    """Repeat two columns of a ring along the target. Its ends come from the strip, if given."""
    values = {}
    angles = ring[1]
    # A slice with about one fork keeps that one however long it is.
    chances = 1 / (1 + np.exp(-2 * angles.log_amplitudes(ring[0]).clip(-15, 15)))
    is_pinched = angles.guarded & (
        chances.sum(axis=1) < _PINCHED_LENGTH * (1 - (1 - chances).prod(axis=1))
    )
    for slot in slots(target, angles.guarded, angles.sweeps, for_device=angles.for_device):
        source, known = ring
        column = slot.column % 2
        if strip and is_at_an_end(slot, target):
            source, known = strip
            column = slot.column
            if column >= END_COLUMNS:
                column -= target.columns - source.columns
        row = _source_row(slot, source, target)
        # The bond that closes an odd ring starts on an even column, but is in an odd layer.
        found = (
            known.values.get(slot_name(slot.layer, row, column))
            or known.values[slot_name(slot.layer, row, 1)]
        )
        if slot.layer == 0 and is_pinched[row]:
            found = [found[0] + math.log(source.columns / target.columns) / 2]
        values[slot_name(slot.layer, slot.row, slot.column)] = found
    return angles.model_copy(update={"values": values})
