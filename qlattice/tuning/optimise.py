"""Tune a circuit on a small lattice, and copy it to a larger one."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import numpy as np
from scipy.optimize import BFGS
from scipy.sparse import csr_array

from qlattice.geometry.lattice import ForkLattice
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.tuning.adjoint import energy_and_slopes
from qlattice.tuning.ansatz import GENERATORS, Angles, Slot, slot_name, slots

Sharing = Callable[[Slot], Hashable]
"""Slots with one key share their parameters, and those with None keep the ones they have."""
END_COLUMNS = 2
# A new gate starts a little off the identity, where the gradient of a complex one vanishes.
_NUDGE = 0.03
_FLAT_GRADIENT, _PINCHED_LENGTH = 2e-4, 1.3


def grown(
    angles: Angles | None,
    lattice: ForkLattice,
    guarded: bool,
    sweeps: int,
    sharing: Sharing,
    seed: int,
) -> Angles:
    """Parameters for this many sweeps, from those for fewer."""
    rng, fresh, values = np.random.default_rng([seed, sweeps]), dict[Hashable, list[float]](), {}
    for slot in slots(lattice, guarded, sweeps):
        old = angles.values.get(slot_name(slot.layer, slot.row, slot.column), []) if angles else []
        new = fresh.setdefault(sharing(slot), rng.normal(0, _NUDGE, slot.size).tolist())
        values[slot_name(slot.layer, slot.row, slot.column)] = old + new[len(old) :]
    return Angles(guarded=guarded, sweeps=sweeps, values=values)


def nudged(angles: Angles, lattice: ForkLattice, start_layers: int, seed: int) -> Angles:
    """A start state with this many layers, off any symmetry that the gradient would keep."""
    rng, values = np.random.default_rng(seed), {}
    for slot in slots(lattice, angles.guarded, 0, start_layers):
        name = slot_name(slot.layer, slot.row, slot.column)
        values[name] = rng.normal(angles.values.get(name, [0] * slot.size), 5 * _NUDGE).tolist()
    return Angles(guarded=angles.guarded, sweeps=0, values=values, start_layers=start_layers)


def optimised(
    h: Hamiltonian, angles: Angles, sharing: Sharing, iterations: int, tick: Callable[[float], None]
) -> Angles:
    """Lower the energy by a quasi-Newton method."""
    lattice, places = h.lattice, angles.slots(h.lattice)
    count, starts, numbers, free = (
        lattice.num_qubits,
        dict[Hashable, int](),
        list[float](),
        list[int](),
    )
    index, generators = np.zeros((len(places), 9), int), np.zeros((len(places), 9, 16), complex)
    for i, slot in enumerate(places):
        if (key := slot if sharing(slot) is None else sharing(slot)) not in starts:
            starts[key] = len(numbers)
            free += range(len(numbers), len(numbers) + slot.size * (sharing(slot) is not None))
            numbers += angles.of(slot)
        index[i, : slot.size] = starts[key] + np.arange(slot.size)
        generators[i, : slot.size] = GENERATORS[slot.family].reshape(-1, 16) if slot.layer else 0
    sites, gates, generators = index[:count, 0], index[count:], generators[count:]
    qubits, every = (
        np.array([slot.qubits for slot in places[count:]], int).reshape(-1, 2),
        np.array(numbers),
    )
    matrix, states = _matrix(h), np.arange(2**count)
    rows = (sum(1 << q for q in range(n, count, lattice.slices)) for n in range(lattice.slices))
    allowed = np.all([states & row for row in rows], axis=0) | (not angles.guarded)
    is_complex = (angles.guarded and angles.sweeps > 0) or np.iscomplexobj(matrix)

    def energy_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        every[free], logs = x, np.zeros(1)
        for value in every[sites]:
            logs = np.concatenate([logs, logs + value])
        start = np.exp(np.where(allowed, logs - logs[allowed].max(), -np.inf))
        start /= np.linalg.norm(start)
        exponents = (every[gates][:, None] @ generators).reshape(-1, 4, 4)
        energy, slopes, image = energy_and_slopes(
            matrix, start + 0j if is_complex else start, qubits, exponents
        )
        gradient = np.bincount(
            gates.ravel(), (generators @ slopes.reshape(-1, 16, 1)).real.ravel(), len(every)
        ).astype(float)
        pull = 2 * start * (image.real - energy * start)
        for site in sites[::-1]:
            low, high = pull.reshape(2, -1)
            gradient[site], pull = gradient[site] + high.sum(), low + high
        return energy, gradient[free]

    every[free] = _minimum(energy_and_gradient, every[free], iterations, tick)
    values = {
        slot_name(s.layer, s.row, s.column): every[index[i, : s.size]].tolist()
        for i, s in enumerate(places)
    }
    return angles.model_copy(update={"values": values})


def _minimum(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]],
    x: np.ndarray,
    iterations: int,
    tick: Callable[[float], None],
) -> np.ndarray:
    """BFGS. SciPy's own loop spends longer on its cubic update than we do on the gradient."""
    inverse, (value, gradient) = BFGS(init_scale=0.2), function(x)
    inverse.initialize(len(x), "inv_hess")
    for done in range(iterations):
        if abs(gradient).max(initial=0) < _FLAT_GRADIENT:
            break
        step = -inverse.dot(gradient)
        step *= min(1, 0.5 / abs(step).max())
        for _ in range(20):
            lower, slope = function(x + step)
            if lower <= value + 1e-4 * (gradient @ step):
                break
            step *= 0.3
        else:
            break
        if (slope != gradient).any():
            inverse.update(step, slope - gradient)
        x, value, gradient = x + step, lower, slope
        tick((done + 1) / iterations)
    return x


def _matrix(h: Hamiltonian) -> csr_array:
    matrix = csr_array(h.to_sparse_pauli_op().to_matrix(sparse=True))
    matrix.data[abs(matrix.data) < 1e-13] = 0
    matrix.eliminate_zeros()
    return (
        matrix
        if matrix.data.imag.any()
        else csr_array(
            (
                matrix.data.real.copy(),
                matrix.indices.astype(np.int32),
                matrix.indptr.astype(np.int32),
            ),
            matrix.shape,
        )
    )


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
    values, angles = {}, ring[1]
    # A slice with about one fork keeps that one however long it is.
    chances = 1 / (1 + np.exp(-2 * angles.log_amplitudes(ring[0]).clip(-15, 15)))
    is_pinched = angles.guarded & (
        chances.sum(axis=1) < _PINCHED_LENGTH * (1 - (1 - chances).prod(axis=1))
    )
    for slot in slots(target, angles.guarded, angles.sweeps):
        (source, known), column = ring, slot.column % 2
        if strip and is_at_an_end(slot, target):
            source, known = strip
            column = slot.column - (target.columns - source.columns) * (slot.column >= END_COLUMNS)
        row = _source_row(slot, source, target)
        # The bond that closes an odd ring starts on an even column, but is in an odd layer.
        found = (
            known.values.get(slot_name(slot.layer, row, column))
            or known.values[slot_name(slot.layer, row, 1)]
        )
        if slot.layer == 0 and is_pinched[row]:
            found = [found[0] + math.log(source.columns / target.columns) / 2]
        values[slot_name(slot.layer, slot.row, slot.column)] = found
    return Angles(guarded=angles.guarded, sweeps=angles.sweeps, values=values)
