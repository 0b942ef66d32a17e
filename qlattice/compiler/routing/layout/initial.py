"""Rough layouts for the annealer to start from."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.interactions import Interactions


def _wraps(interactions: Interactions) -> bool:
    return bool((abs(np.diff(interactions.sites[interactions.bonds[:, 1:3], 1])) > 1).any())


def _folded(interactions: Interactions, columns: np.ndarray) -> np.ndarray:
    """Places along a ring that has been pressed flat."""
    return np.minimum(columns, np.ptp(interactions.sites[:, 1]) + 1 - columns)


def plane_coordinates(device: Device) -> np.ndarray:
    """Points in the plane that follow the distances on the device, at one point per unit area."""
    squares = device.hops.astype(float) ** 2
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh(squares.mean(axis=1, keepdims=True) - squares)
    points = vectors[:, -2:] * np.sqrt(values[-2:].clip(1e-3))
    return points * np.sqrt(device.size / (12 * points.std(axis=0).prod() + 1))


def planar_layout(
    interactions: Interactions, coordinates: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Press the lattice flat, stretch and turn it at random, and drop it on the device."""
    rows, columns = interactions.sites.T
    columns = 2 * _folded(interactions, columns + 0.25) if _wraps(interactions) else columns
    stretch = np.exp(rng.uniform(-0.2, 0.8))
    points = (
        (columns - columns.mean()) / stretch + 1j * stretch * (rows - rows.mean())
    ) * rng.uniform(0.9, 1.2)
    points *= np.exp(0.5j * np.pi * (rng.integers(4) + rng.normal(0, 0.15)))
    grid = coordinates @ [1, 1j]
    points += grid[rng.integers(len(grid))] * (1 - np.sqrt(interactions.qubits / len(grid)))
    return np.tile(
        linear_sum_assignment(abs(points[:, None] - grid) ** 2)[1], (len(interactions.changes), 1)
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


def zigzag_points(interactions: Interactions) -> np.ndarray:
    """[pairing, qubit]: x + iy, if each zigzag line is laid straight beside its neighbours."""
    pairings = []
    for pairing in range(len(interactions.changes)):
        rows, lefts = interactions.sites.T.copy()
        sides = np.zeros(interactions.qubits)
        _, a, b, *_ = interactions.bonds[interactions.bonds[:, 0] == pairing].T
        lefts[b] = lefts[a]
        sides[b] = 1
        order = _folded(interactions, lefts + 0.5) if _wraps(interactions) else lefts
        pairings.append(2 * rows + sides + 1j * np.unique(order, return_inverse=True)[1])
    return np.array(pairings)


def row_layout(zigzags: np.ndarray, grid: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mirror and shift the points of the zigzag lines at random, and drop them on the rows."""
    points = zigzags.copy()
    points.real *= rng.choice([-1, 1])
    points.real += rng.integers(-1, 2) * (np.arange(len(points)) % 2)[:, None]
    for axis, room in ((points.real, grid.real), (points.imag, grid.imag)):
        axis += rng.integers(max(1, np.ptp(room) - np.ptp(axis) + 1)) - axis.min()
    offsets = points[:, :, None] - grid
    return np.array([linear_sum_assignment(o.real**2 + (2 * o.imag) ** 2)[1] for o in offsets])
