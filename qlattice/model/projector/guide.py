"""The guide: a Jastrow state, with a factor for each fork, and for pairs and triples of forks.

It is tuned by stochastic reconfiguration (Sorella, 1998). A poor guide costs time, and makes the
bias of the population larger, but does not change what is estimated.
"""

from __future__ import annotations

from concurrent.futures import Executor
from itertools import product

import numpy as np
from scipy import sparse

from qlattice.display import Progress
from qlattice.model.bonds import lattice_bonds
from qlattice.model.projector.walkers import Walk, advance
from qlattice.model.terms import BondModel

# Each shape is a site at (0, 0) and others at these (slice, column). The triples are three in a
# row, and a bond with one of its controls.
_PAIRS = [[(0, 1)], [(0, 2)], [(1, -2)], [(1, -1)], [(1, 0)], [(1, 1)]]
_TRIPLES = [[(0, 1), (0, 2)], [(0, 1), (1, 0)], [(0, 1), (-1, 1)]]
_END_COLUMNS, _ROUNDS, _WALKERS, _PIONEERS, _PARTS = 2, 60, 1600, 16, 4


class Guide:
    """Sites, and clusters, that differ by a shift along the slices share a parameter."""

    def __init__(self, h: BondModel) -> None:
        self.h, lattice = h, h.lattice
        slices, columns, count = lattice.slices, lattice.columns, lattice.num_qubits
        numbers: dict[tuple, int] = {}
        site_kinds, clusters = [], dict[tuple[int, ...], int]()
        for m, n in product(range(columns), range(slices)):
            from_end = (min(m, _END_COLUMNS), min(columns - 1 - m, _END_COLUMNS))
            energy = float(h.terms.site_energies[m * slices + n].round(1))
            place = (n, from_end * (lattice.topology == "strip"), energy)
            site_kinds.append(numbers.setdefault(place, len(numbers)))
            for number, shape in enumerate(_PAIRS + _TRIPLES):
                places = [(n, m), *((n + rise, m + shift) for rise, shift in shape)]
                inside = all(
                    (0 <= i < slices or lattice.topology == "torus")
                    and (0 <= j < columns or lattice.topology != "strip")
                    for i, j in places
                )
                sites = sorted({j % columns * slices + i % slices for i, j in places})
                if (
                    inside
                    and len(sites) == len(places)
                    and (key := (*sites, count + 1)[:3]) not in clusters
                ):
                    clusters[key] = numbers.setdefault((n, number), len(numbers))
        self.site_kinds, self.cluster_kinds = (
            np.array(site_kinds),
            np.array(list(clusters.values()), int),
        )
        self.clusters = np.array(list(clusters), int).reshape(-1, 3)
        self.parameters = np.zeros(len(numbers))
        bonds, flips = lattice_bonds(lattice), np.arange(4)
        order = sorted(range(len(bonds)), key=lambda i: bonds[i].qubits)
        rows = [(*bonds[i].qubits, count, count)[:4] for i in order]
        self.bonds = np.array(rows, np.uint32).reshape(-1, 4)
        tables = h.terms.bond_tables[order][..., flips[:, None], flips[:, None] ^ flips]
        self.amplitudes = np.ascontiguousarray(tables * [1, -1, -1, -1])
        self.fork_energies = np.array(h.terms.site_energies, float)
        self.rate = float(self.amplitudes[..., 1:].max(initial=0)) or 1.0
        """The largest amplitude of a move, whose inverse is the unit of imaginary time."""
        # Where forks are dear, perturbation theory gives their factor.
        self.parameters[self.site_kinds] = -np.log1p(self.fork_energies.clip(0) / (2 * self.rate))
        self._link()

    def _link(self) -> None:
        """Rows of (kind, other site, other site) for each site, and (kind, third) for each bond."""
        count, bonds = self.h.lattice.num_qubits, self.bonds.tolist()
        own: list[list[list[int]]] = [[] for _ in range(count + 2)]
        for sites, kind in zip(self.clusters.tolist(), self.cluster_kinds.tolist()):
            for site in sites:
                own[site].append([kind, *(other for other in sites if other != site)])
        self.of_site = _padded(own[:count], [-1, count, count])
        self.of_bond = _padded(
            [[[kind, x + y - b] for kind, x, y in own[a] if b in (x, y)] for a, b, *_ in bonds],
            [-1, count],
        )
        moving, reading = ([set[int]() for _ in own] for _ in range(2))
        for number, qubits in enumerate(bonds):
            for role, q in enumerate(qubits):
                (moving if role < 2 else reading)[q].add(number)
        near = (
            {a, b, *(q for _, *others in own[a] + own[b] for q in others)} for a, b, *_ in bonds
        )
        affected = [
            [[n] for n in sorted(reading[a].union(reading[b], *(moving[q] for q in sites)))]
            for (a, b, *_), sites in zip(bonds, near)
        ]
        self.affected = _padded(affected, [-1])[..., 0]
        strings = [string.qubits for string in self.h.terms.paulis]
        self.string_sites = _padded([[[q] for q in sites] for sites in strings], [count])[..., 0]
        holders: list[list[list[int]]] = [[] for _ in range(count)]
        for number, qubits in enumerate(strings):
            for q in qubits:
                holders[q].append([number])
        self.strings_of_site = _padded(holders, [-1])[..., 0]

    def walk(self) -> Walk:
        factors = np.exp(np.append(self.parameters, 0))
        full, hops = factors[self.of_site[..., 0]], factors[self.of_bond[..., 0]]
        weights = np.array(list(self.h.terms.paulis.values()), float)
        return Walk(
            self.bonds,
            self.amplitudes,
            self.fork_energies,
            float(self.h.terms.constant + weights.sum()),
            factors[self.site_kinds],
            self.of_site[..., 1:].astype(np.uint32),
            np.stack([full, 1 / full, full**0, full**0], axis=2),
            self.of_bond[..., 1].astype(np.uint32),
            np.stack([hops**0, 1 / hops], axis=2),
            self.affected,
            self.strings_of_site,
            self.string_sites,
            weights,
        )

    def tune(
        self, start: np.ndarray, rng: np.random.Generator, pool: Executor, progress: Progress
    ) -> np.ndarray:
        """Return the last walkers, which are samples of the guide."""
        kinds = np.concatenate([self.site_kinds, self.cluster_kinds])
        totals = sparse.csr_array(
            (np.ones(len(kinds), np.float32), (kinds, np.arange(len(kinds)))),
            (len(self.parameters), len(kinds)),
        )
        # A few walkers go first, for long enough that forks spread over the whole lattice.
        pioneers, spreading = (
            np.tile(start, (_PIONEERS, 1)),
            (20 + 3 * self.h.lattice.columns) / self.rate,
        )
        pool.submit(advance, self.walk(), pioneers, spreading, rng).result()
        walkers, generators = np.tile(pioneers, (_WALKERS // _PIONEERS, 1)), rng.spawn(_PARTS)
        step = 0.6 / (4 * self.rate + abs(self.fork_energies).max())
        for turn in range(-1, _ROUNDS):
            walk, duration = self.walk(), (3 if turn < 0 else 0.5) / self.rate
            moved = pool.map(
                advance, [walk] * _PARTS, np.split(walkers, _PARTS), [duration] * _PARTS, generators
            )
            energies = np.concatenate([last for _, last in moved])
            sites = np.vstack([walkers.T, np.ones((2, _WALKERS), np.uint8)])
            features = totals @ np.concatenate([sites[:-2], sites[self.clusters].min(axis=1)])
            features = features - features.mean(axis=1, keepdims=True, dtype=float)
            metric, force = (
                features @ features.T / _WALKERS,
                features @ (energies - energies.mean()) / _WALKERS,
            )
            metric += np.diag(1e-3 * metric.diagonal() + 3 / _WALKERS)
            cooling = min(1, 4 * (1 - turn / (_ROUNDS + 1)))
            self.parameters -= (cooling * step * np.linalg.solve(metric, force)).clip(-0.25, 0.25)
            progress("Tuning the Monte Carlo guide", turn + 1, _ROUNDS)
        return walkers


def _padded(rows: list[list[list[int]]], filler: list[int]) -> np.ndarray:
    width = max(map(len, rows), default=0)
    return np.array([row + [filler] * (width - len(row)) for row in rows], int).reshape(
        len(rows), width, len(filler)
    )
