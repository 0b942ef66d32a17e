"""The usable part of a device, as a graph whose couplers cost more the noisier they are."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.transpiler import CouplingMap, Target
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from qlattice.errors import InputError

Pair = tuple[int, int]

# IBM's calibrations give a dead coupler an error of 1.
DEAD_ERROR = 0.5
# A coupler this many times noisier than the median is used only if the circuit needs the room.
_NOISY = 10
_ROOM = 1.1
# What a coupler with twice the median error adds to the cost of a gate.
_NOISE_WEIGHT = 0.2
# Few bonds have couplers lighter than this on average. The annealers take it for a bound.
LEAST_WEIGHT = 0.92
# RZZ saves about one gate in sixteen, so it may be that much noisier and still help.
_RZZ_ALLOWANCE = 16 / 15
# In a ring of bonds, a qubit has about this many SX gates and waits this long for each such pair.
_TURNS = 3
_WAIT_SECONDS = 4e-8
# Over a few steps, a slow gate holds up about this many qubits of a ring.
_HELD_UP = 12


@dataclass(frozen=True)
class Device:
    """Sites number the usable qubits from 0; ``qubits`` has the device's own numbers."""

    qubits: np.ndarray
    weights: np.ndarray
    """[site, site]: the cost of a gate, about 1; 0 where there is no coupler."""
    readout: np.ndarray
    """What the readout error of each site costs, in the same unit."""
    site_weights: np.ndarray
    """What the one-qubit gates and the waiting that go with one gate cost at each site."""
    delays: np.ndarray
    """[site, site]: what a slow coupler costs in a ring, by making other qubits wait."""
    hops: np.ndarray
    distances: np.ndarray
    rzz_surplus: np.ndarray
    """[site, site]: the error of RZZ less that of the usual gate; infinite without RZZ."""
    rows: list[np.ndarray]
    """Runs of the device's qubit numbers in which each is coupled to the next, dead or not."""

    @classmethod
    def of_all_working(cls, target: Target) -> Device:
        """With the noisy couplers too, which a closed ring may have no way around."""
        return cls.from_target(target, 1, avoid_noisy=False)

    @classmethod
    def from_target(cls, target: Target, needed: int, avoid_noisy: bool = True) -> Device:
        """The largest connected part that works. It must have at least ``needed`` qubits."""
        errors, rzz, readout = _error_tables(target)
        is_break = np.isinf(np.minimum(errors, rzz).diagonal(1))
        runs = np.split(np.arange(target.num_qubits), 1 + np.flatnonzero(is_break))
        rows = [run for run in runs if len(run) > 2]
        if np.isinf(errors).all():
            errors = rzz.copy()
        errors[readout >= DEAD_ERROR] = np.inf
        errors[:, readout >= DEAD_ERROR] = np.inf
        working = errors[errors < DEAD_ERROR]
        typical = np.median(working) if working.size else 0
        ceiling = min(_NOISY * typical, DEAD_ERROR)
        kept = _largest_part(errors <= ceiling)
        if len(kept) < _ROOM * needed or not avoid_noisy:
            ceiling = DEAD_ERROR
            kept = _largest_part(errors <= ceiling)
        if len(kept) < needed:
            raise InputError(
                f"the circuit needs {needed} qubits and the device has {len(kept)} that are "
                "joined by working couplers; use a smaller lattice or a larger device"
            )
        errors = errors[np.ix_(kept, kept)]
        scale = _NOISE_WEIGHT / typical if typical else 0
        weights = (errors <= ceiling) * (1 + scale * (errors.clip(0, 1) - typical))
        return cls(
            kept,
            weights,
            scale * readout[kept],
            scale * _site_errors(target)[kept],
            scale * _delay_errors(target)[np.ix_(kept, kept)],
            shortest_path(weights, unweighted=True).astype(int),
            shortest_path(weights),
            rzz[np.ix_(kept, kept)] - _RZZ_ALLOWANCE * errors.clip(0, 1),
            rows,
        )

    @property
    def size(self) -> int:
        return len(self.qubits)

    @cached_property
    def graph(self) -> csr_array:
        return csr_array(self.weights)

    @cached_property
    def link_weights(self) -> np.ndarray:
        """[site, site]: the mean weight of the couplers on the way."""
        return self.distances / np.maximum(self.hops, 1)

    @cached_property
    def toward(self) -> np.ndarray:
        """[goal, site]: the neighbour of the site that is nearest the goal."""
        neighbours = (np.flatnonzero(hops == 1) for hops in self.hops)
        return np.column_stack([near[self.hops[near].argmin(axis=0)] for near in neighbours])

    def occupied(self, sites: np.ndarray) -> np.ndarray:
        return np.bincount(sites, minlength=self.size) > 0

    def favours_rzz(self, couplers: list[Pair]) -> bool:
        return sum(self.rzz_surplus[pair] for pair in couplers) <= 0

    def coupling_map(self) -> CouplingMap:
        return CouplingMap(np.argwhere(self.weights).tolist())

    @cached_property
    def neighbour_table(self) -> tuple[np.ndarray, np.ndarray]:
        """For each site its neighbours, padded, and how many they are."""
        degrees = np.count_nonzero(self.weights, axis=1)
        neighbours_first = np.argsort(self.weights == 0, axis=1, kind="stable")
        return neighbours_first[:, : degrees.max()].copy(), degrees


def _error_tables(target: Target) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the usual gate and of RZZ by pair, infinite where there is none; and of each readout.

    A qubit with a dead gate counts as having a dead readout.
    """
    size = target.num_qubits
    errors, rzz = np.full((2, size, size), np.inf)
    readout = np.zeros(size)
    for name in target.operation_names:
        for qubits, properties in target[name].items():
            error = getattr(properties, "error", None) or 0.0
            if qubits and len(qubits) == 2 and name != "swap":
                table = rzz if name == "rzz" else errors
                table[qubits] = table[qubits[::-1]] = min(table[qubits], error)
            elif qubits and len(qubits) == 1 and (name == "measure" or error >= DEAD_ERROR):
                readout[qubits[0]] = max(readout[qubits[0]], error)
    if np.isinf(np.minimum(errors, rzz)).all():  # Aer lists its couplers apart from its gates.
        for first, second in target.build_coupling_map() or ():
            errors[first, second] = errors[second, first] = 0
    return errors, rzz, readout


def _site_errors(target: Target) -> np.ndarray:
    """Of each qubit, for one two-qubit gate on each of its two couplers."""
    errors = np.zeros(target.num_qubits)
    for qubits, properties in (target.get("sx") or {}).items():
        if qubits:
            errors[qubits[0]] = _TURNS * (getattr(properties, "error", None) or 0)
    return errors + _WAIT_SECONDS * _idle_rates(target)


def _idle_rates(target: Target) -> np.ndarray:
    """Errors in a second of waiting, for each qubit."""
    rates = np.zeros(target.num_qubits)
    for qubit, known in enumerate(target.qubit_properties or []):
        for name, share in (("t1", 0.25), ("t2", 0.5)):
            rates[qubit] += share / (getattr(known, name, None) or np.inf)
    return rates


def _delay_errors(target: Target) -> np.ndarray:
    """[qubit, qubit]: of the time by which a CZ is slower than the usual one."""
    durations = np.zeros((target.num_qubits, target.num_qubits))
    for pair, properties in (target.get("cz") or {}).items():
        if pair:
            durations[pair] = durations[pair[::-1]] = getattr(properties, "duration", None) or 0
    usual = np.median(durations[durations > 0]) if durations.any() else 0
    return _HELD_UP * np.median(_idle_rates(target)) * (durations - usual).clip(0)


def _largest_part(is_coupled: np.ndarray) -> np.ndarray:
    _, labels = connected_components(is_coupled)
    return np.flatnonzero(labels == np.bincount(labels).argmax())
