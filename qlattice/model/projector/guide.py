"""The guide: a Jastrow state, with a factor for each fork, and for pairs and triples of forks.

It is tuned by stochastic reconfiguration (Sorella, 1998). With endless time and walkers the guide
would drop out of every estimate. In practice a tuned guide can starve arrays that hold real weight,
so no two populations of walkers are given the same one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from scipy import sparse

from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bonds import lattice_bonds
from qlattice.model.projector.walkers import Walk, advance, survivors
from qlattice.model.terms import BondModel

# Each shape is a site at (0, 0) and others at these (slice, column). The triples are three in a
# row, and a bond with one of its controls.
_PAIRS = [[(0, 1)], [(0, 2)], [(1, -2)], [(1, -1)], [(1, 0)], [(1, 1)]]
_TRIPLES = [[(0, 1), (0, 2)], [(0, 1), (1, 0)], [(0, 1), (-1, 1)]]
# On a strip, this many columns at each end have parameters of their own.
_END_COLUMNS = 2
TUNING_ROUNDS = 60
# In units of the inverse largest amplitude: before the first round, and before each later one.
_SETTLING_TIME = 3.0
_ROUND_TIME = 0.5
# In each round.
_BRANCHINGS = 2
# No parameter moves further than this in one round, however noisy its gradient.
_LARGEST_CHANGE = 0.25


class Guide:
    """The form of the guide. Sites, and clusters, that differ by a shift share a parameter."""

    def __init__(self, h: BondModel) -> None:
        self.h = h
        self.sites = h.lattice.num_qubits
        self.fork_energies = np.array(h.terms.site_energies, float)
        self._number_the_parameters()
        self._read_bonds()
        self.rate = float(self.amplitudes[..., 1:].max(initial=0)) or 1.0
        """The largest amplitude of a move, whose inverse is the unit of imaginary time."""
        self._link_clusters()
        self._link_strings()

    def _number_the_parameters(self) -> None:
        lattice = self.h.lattice
        numbers: dict[tuple, int] = {}
        site_kinds = []
        clusters: dict[tuple[int, ...], int] = {}
        for column, row in product(range(lattice.columns), range(lattice.slices)):
            energy = float(self.fork_energies[lattice.qubit(row, column)].round(1))
            place = (row, _distances_from_the_ends(lattice, column), energy)
            site_kinds.append(numbers.setdefault(place, len(numbers)))
            for shape, sites in _clusters_at(lattice, row, column):
                if sites not in clusters:
                    clusters[sites] = numbers.setdefault((row, shape), len(numbers))
        self.size = len(numbers)
        self.site_kinds = np.array(site_kinds)
        self.cluster_kinds = np.array(list(clusters.values()), int)
        self.clusters = np.array(list(clusters), int).reshape(-1, 3)

    def _read_bonds(self) -> None:
        bonds = lattice_bonds(self.h.lattice)
        order = sorted(range(len(bonds)), key=lambda i: bonds[i].qubits)
        missing_controls = (self.sites, self.sites)
        rows = [(*bonds[i].qubits, *missing_controls)[:4] for i in order]
        self.bonds = np.array(rows, np.uint32).reshape(-1, 4)
        states = np.arange(4)[:, None]
        flips = np.arange(4)
        tables = self.h.terms.bond_tables[order][..., states, states ^ flips]
        self.amplitudes = np.ascontiguousarray(tables * [1, -1, -1, -1])

    def _link_clusters(self) -> None:
        """Rows of (kind, other site, other site) for each site, and (kind, third) for each bond."""
        bonds = self.bonds.tolist()
        of_site: list[list[list[int]]] = [[] for _ in range(self.sites + 2)]
        for sites, kind in zip(self.clusters.tolist(), self.cluster_kinds.tolist()):
            for site in sites:
                of_site[site].append([kind, *(other for other in sites if other != site)])
        of_bond = [
            [[kind, x + y - b] for kind, x, y in of_site[a] if b in (x, y)] for a, b, *_ in bonds
        ]
        self.of_site = _padded(of_site[: self.sites], [-1, self.sites, self.sites])
        self.of_bond = _padded(of_bond, [-1, self.sites])

        moved_by = [set[int]() for _ in of_site]
        read_by = [set[int]() for _ in of_site]
        for number, (a, b, up, down) in enumerate(bonds):
            moved_by[a].add(number)
            moved_by[b].add(number)
            for site in (a, b, up, down, *(third for _, third in of_bond[number])):
                read_by[site].add(number)
        readers = []
        affected = []
        for a, b, *_ in bonds:
            partners = {site for _, *others in of_site[a] + of_site[b] for site in others}
            reading = read_by[a] | read_by[b]
            readers.append(sorted(reading))
            affected.append(sorted(reading.union(*(moved_by[site] for site in partners))))
        self.readers = _padded_lists(readers, len(bonds)).astype(np.uint32)
        self.affected = _padded_lists(affected, len(bonds)).astype(np.uint32)

    def _link_strings(self) -> None:
        strings = [string.qubits for string in self.h.terms.paulis]
        of_site: list[list[int]] = [[] for _ in range(self.sites)]
        for number, qubits in enumerate(strings):
            for qubit in qubits:
                of_site[qubit].append(number)
        self.string_sites = _padded_lists(strings, self.sites)
        self.strings_of_site = _padded_lists(of_site, -1)

    def of_slices(self, log_fugacities: np.ndarray) -> np.ndarray:
        """The parameters of a guide with no clusters, and this factor for a fork on each slice."""
        parameters = np.zeros(self.size)
        parameters[self.site_kinds] = np.tile(log_fugacities, self.h.lattice.columns)
        return parameters

    def first_guess(self) -> np.ndarray:
        """Where forks are dear, perturbation theory gives their factor."""
        parameters = np.zeros(self.size)
        parameters[self.site_kinds] = -np.log1p(self.fork_energies.clip(0) / (2 * self.rate))
        return parameters

    def walk(self, parameters: np.ndarray) -> Walk:
        """The tables for the kernel. Each parameter is the logarithm of a factor."""
        factors = np.exp(np.append(parameters, 0))
        of_clusters = factors[self.of_site[..., 0]]
        of_hops = factors[self.of_bond[..., 0]]
        ones = np.ones_like(of_clusters)
        weights = np.array(list(self.h.terms.paulis.values()), float)
        return Walk(
            bonds=self.bonds,
            amplitudes=self.amplitudes,
            fork_energies=self.fork_energies,
            constant=float(self.h.terms.constant + weights.sum()),
            fugacities=factors[self.site_kinds],
            partners=self.of_site[..., 1:].astype(np.uint32),
            couplings=np.stack([of_clusters, 1 / of_clusters, ones, ones], axis=2),
            hop_thirds=self.of_bond[..., 1].astype(np.uint32),
            hop_factors=np.stack([np.ones_like(of_hops), 1 / of_hops], axis=2),
            readers=self.readers,
            affected=self.affected,
            strings_of_site=self.strings_of_site,
            string_sites=self.string_sites,
            string_weights=weights,
        )

    def tuned(
        self,
        parameters: np.ndarray,
        walkers: np.ndarray,
        rng: np.random.Generator,
        tick: Callable[[], None],
    ) -> np.ndarray:
        """Parameters of a lower energy. The walkers are moved in place.

        They branch, and so follow the guide times the ground state. Without that, a guide that
        starves some arrays would never learn of them.
        """
        count = len(walkers)
        kinds = np.concatenate([self.site_kinds, self.cluster_kinds])
        entries = (np.ones(len(kinds), np.float32), (kinds, np.arange(len(kinds))))
        sum_by_kind = sparse.csr_array(entries, (self.size, len(kinds)))
        # A step of imaginary time is stable while it is short against the largest local energy.
        step = 0.6 / (4 * self.rate + abs(self.fork_energies).max())
        advance(self.walk(parameters), walkers, _SETTLING_TIME / self.rate, rng)
        for done in range(TUNING_ROUNDS):
            walk = self.walk(parameters)
            for _ in range(_BRANCHINGS):
                duration = _ROUND_TIME / _BRANCHINGS / self.rate
                integrals, energies = advance(walk, walkers, duration, rng)
                chosen = survivors(np.exp(integrals.min() - integrals), rng)
                walkers[:] = walkers[chosen]
                energies = energies[chosen]
            bits = np.vstack([walkers.T, np.ones((2, count), np.uint8)])
            are_full = np.concatenate([bits[:-2], bits[self.clusters].min(axis=1)])
            features = sum_by_kind @ are_full
            features = features - features.mean(axis=1, keepdims=True, dtype=float)
            force = features @ (energies - energies.mean()) / count
            metric = features @ features.T / count
            # This damps the directions that too few walkers have tried.
            metric += np.diag(1e-3 * metric.diagonal() + 3 / count)
            cooling = min(1, 3 * (1 - done / TUNING_ROUNDS))
            change = cooling * step * np.linalg.solve(metric, force)
            parameters = parameters - change.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
            tick()
        return parameters


def _distances_from_the_ends(lattice: ForkLattice, column: int) -> tuple[int, ...]:
    if lattice.topology != "strip":
        return ()
    return min(column, _END_COLUMNS), min(lattice.columns - 1 - column, _END_COLUMNS)


def _clusters_at(
    lattice: ForkLattice, row: int, column: int
) -> Iterator[tuple[int, tuple[int, ...]]]:
    """The number of each shape that fits here, and its sites. A pair's third is always set."""
    always_set = lattice.num_qubits + 1
    for number, shape in enumerate(_PAIRS + _TRIPLES):
        places = [(row, column), *((row + rise, column + shift) for rise, shift in shape)]
        fits_time = lattice.topology == "torus" or all(0 <= n < lattice.slices for n, _ in places)
        fits_space = lattice.topology != "strip" or all(0 <= m < lattice.columns for _, m in places)
        sites = {lattice.qubit(n % lattice.slices, m % lattice.columns) for n, m in places}
        if fits_time and fits_space and len(sites) == len(places):
            yield number, (*sorted(sites), always_set)[:3]


def _padded(rows: list[list[list[int]]], filler: list[int]) -> np.ndarray:
    width = max(map(len, rows), default=0)
    filled = [row + [filler] * (width - len(row)) for row in rows]
    return np.array(filled, int).reshape(len(rows), width, len(filler))


def _padded_lists(rows: list[list[int]], filler: int) -> np.ndarray:
    nested = [[[entry] for entry in row] for row in rows]
    return np.ascontiguousarray(_padded(nested, [filler])[..., 0])
