"""Rough placements for the annealer to start from."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from qlattice.compiler.demand import Demand
from qlattice.compiler.device import Device


def _wraps(demand: Demand) -> bool:
    return bool((abs(np.diff(demand.sites[demand.bonds[:, 1:3], 1])) > 1).any())


def _folded(demand: Demand, columns: np.ndarray) -> np.ndarray:
    """Places along a ring that has been pressed flat."""
    return np.minimum(columns, np.ptp(demand.sites[:, 1]) + 1 - columns)


def plane_coordinates(device: Device) -> np.ndarray:
    """Points in the plane that follow the distances on the device, at one point per unit area."""
    squares = device.hops.astype(float) ** 2
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh(squares.mean(axis=1, keepdims=True) - squares)
    points = vectors[:, -2:] * np.sqrt(values[-2:].clip(1e-3))
    return points * np.sqrt(device.size / (12 * points.std(axis=0).prod() + 1))


def flat_sketch(demand: Demand, coordinates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Press the lattice flat, stretch and turn it at random, and drop it on the device."""
    rows, columns = demand.sites.T
    columns = 2 * _folded(demand, columns + 0.25) if _wraps(demand) else columns
    stretch = np.exp(rng.uniform(-0.2, 0.8))
    points = (
        (columns - columns.mean()) / stretch + 1j * stretch * (rows - rows.mean())
    ) * rng.uniform(0.9, 1.2)
    points *= np.exp(0.5j * np.pi * (rng.integers(4) + rng.normal(0, 0.15)))
    grid = coordinates @ [1, 1j]
    points += grid[rng.integers(len(grid))] * (1 - np.sqrt(demand.qubits / len(grid)))
    return np.tile(
        linear_sum_assignment(abs(points[:, None] - grid) ** 2)[1], (len(demand.changes), 1)
    )


def row_coordinates(device: Device) -> np.ndarray | None:
    """x + iy of each site, if the device numbers its qubits row by row as IBM's do."""
    places = np.full(device.size, np.nan, complex)
    for y, row in enumerate(device.rows):
        on_row = np.isin(device.qubits, row)
        places[on_row] = device.qubits[on_row] - row[0] + 1j * y
    for site in np.flatnonzero(np.isnan(places)):
        known = places[(device.hops[site] == 1) & ~np.isnan(places)]
        places[site] = known.mean() + 0.5j * (len(known) == 1) if len(known) else np.nan
    return None if np.isnan(places).any() else places


def row_sketch(demand: Demand, grid: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Lay each zigzag line along a row of the device, and neighbouring lines on
    neighbouring rows."""
    stages = []
    for stage in range(len(demand.changes)):
        rows, lefts = demand.sites.T.copy()
        sides = np.zeros(demand.qubits)
        _, a, b, *_ = demand.bonds[demand.bonds[:, 0] == stage].T
        lefts[b], sides[b] = lefts[a], 1
        order = _folded(demand, lefts + 0.5) if _wraps(demand) else lefts
        stages.append(2 * rows + sides + 1j * np.unique(order, return_inverse=True)[1])
    points = np.array(stages)
    points.real *= rng.choice([-1, 1])
    points.real += rng.integers(-1, 2) * (np.arange(len(points)) % 2)[:, None]
    for axis, room in ((points.real, grid.real), (points.imag, grid.imag)):
        axis += rng.integers(max(1, np.ptp(room) - np.ptp(axis) + 1)) - axis.min()
    offsets = points[:, :, None] - grid
    return np.array([linear_sum_assignment(o.real**2 + (2 * o.imag) ** 2)[1] for o in offsets])
