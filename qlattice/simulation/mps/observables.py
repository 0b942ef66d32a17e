"""Expectation values of a normalised matrix product state, by contraction and with no shots.

The curvature is not local. A vertex has R = 6π/c − π, where c − 4 counts the forks of the adjacent
slices between its fork and the next. Written as a short sum of powers x^c, 1/c becomes a product
along that stretch, and a small automaton sums over all the stretches in one pass along the chain.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import hankel

from qlattice.geometry.lattice import ForkLattice
from qlattice.simulation.mps.ordering import Site
from qlattice.simulation.mps.state import MatrixProductState

# In 1/c, for the short sum of powers that stands for it.
_FIT_ERROR = 1e-8
_RANK_ROUNDING = 1e-11
# The links that leave the contracted sites inside a stretch, whether the fork that begins it has
# been seen, and the number of its power (-1 while there is no such link).
_Key = tuple[frozenset[int], bool, int]
_OUTSIDE = (frozenset[int](), False, -1)
_FINISHED = (frozenset[int](), True, -1)


def _opened(environment: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    return (environment @ tensor.reshape(len(tensor), -1)).reshape(tensor.shape)


def _closed(opened: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    return tensor.reshape(-1, tensor.shape[2]).conj().T @ opened.reshape(-1, tensor.shape[2])


def _bits(size: int) -> np.ndarray:
    """[qubit of a site, index of the site]."""
    return np.arange(2**size) >> np.arange(size)[::-1, None] & 1


def occupations(state: MatrixProductState, measured: list[int]) -> np.ndarray:
    """The chance that each measured qubit reads 1."""
    environment = np.ones((1, 1), state.tensors[0].dtype)
    found: dict[int, float] = {}
    for site, tensor in zip(state.sites, state.tensors):
        opened = _opened(environment, tensor)
        chances = (tensor.conj() * opened).real.sum(axis=(0, 2), dtype=float)
        found.update(zip(site, _bits(len(site)) @ chances / chances.sum()))
        environment = _closed(opened, tensor)
    return np.array([found[q] for q in measured])


def _site_bits(site: Site, qubits: Collection[int]) -> np.ndarray:
    """For each outcome of a site, how many of these qubits are set."""
    return np.array([q in qubits for q in site]) @ _bits(len(site))


def marginals(state: MatrixProductState, groups: list[list[int]]) -> Iterator[np.ndarray]:
    """For each group of a few qubits, their joint distribution, with one axis for each."""
    lefts = [np.ones((1, 1), state.tensors[0].dtype)]
    for tensor in state.tensors:
        lefts.append(_closed(_opened(lefts[-1], tensor), tensor))
    place = {q: i for i, site in enumerate(state.sites) for q in site}
    for group in groups:
        places = [place[q] for q in group] or [0]
        met: list[int] = []
        branches = [lefts[min(places)]]
        for i in range(min(places), max(places) + 1):
            site = state.sites[i]
            tensor = state.tensors[i]
            here = [q for q in site if q in group]
            met += here
            outcome = sum(
                (_site_bits(site, [q]) << k for k, q in enumerate(here[::-1])),
                np.zeros(tensor.shape[1], int),
            )
            opened = (_opened(branch, tensor) for branch in branches)
            branches = [
                _closed(x[:, outcome == k], tensor[:, outcome == k])
                for x in opened
                for k in range(2 ** len(here))
            ]
        chances = np.array([np.trace(branch).real for branch in branches], float)
        yield (
            (chances / chances.sum())
            .reshape([2] * len(met))
            .transpose([met.index(q) for q in group])
        )


def none_set(state: MatrixProductState, qubits: Collection[int]) -> float:
    """The chance that all these qubits read 0."""
    environment = np.ones((1, 1), complex)
    for site, tensor in zip(state.sites, state.tensors):
        kept = tensor[:, _site_bits(site, qubits) == 0]
        environment = _closed(_opened(environment, kept), kept)
    return float(environment.real.item())


def count_covariance(
    state: MatrixProductState, first: dict[int, float], second: dict[int, float]
) -> float:
    """Of the numbers of set qubits in two groups, each given with the means of its qubits."""
    plain, with_x, with_y, both = np.array([1, 0, 0, 0], state.tensors[0].dtype).reshape(4, 1, 1)
    for site, tensor in zip(state.sites, state.tensors):
        x, y = (
            (_site_bits(site, means) - sum(means.get(q, 0) for q in site)).astype(
                tensor.real.dtype
            )[:, None]
            for means in (first, second)
        )
        one, ex, ey, exy = (
            _opened(environment, tensor) for environment in (plain, with_x, with_y, both)
        )
        sums = one, ex + x * one, ey + y * one, exy + x * ey + y * ex + x * y * one
        plain, with_x, with_y, both = (_closed(opened, tensor) for opened in sums)
    return float((both / plain).real.item())


def pair_sum(state: MatrixProductState, qubits: list[int], weights: np.ndarray) -> float:
    """Σ_(i<j) weights[i, j] ⟨Z_i Z_j⟩ over these qubits, in one pass along the chain.

    What the qubits so far add to each later one is a matrix of low rank, for weights that are short
    in range or polynomial. So only a few sums of their Z are carried along.
    """
    index_of = {qubit: index for index, qubit in enumerate(qubits)}
    order = [index_of[q] for site in state.sites for q in site if q in index_of]
    ordered = weights[np.ix_(order, order)]
    dtype = state.tensors[0].dtype
    plain = np.ones((1, 1), dtype)
    total = np.zeros((1, 1), dtype)
    sums: list[np.ndarray] = []
    to_later = np.zeros((0, len(order)))
    done = 0
    for site, tensor in zip(state.sites, state.tensors):
        spins = (1 - 2 * _bits(len(site)))[[q in index_of for q in site]]
        here = slice(done, done + len(spins))
        done = here.stop
        real = tensor.real.dtype
        opened_plain = _opened(plain, tensor)
        opened_sums = [_opened(environment, tensor) for environment in sums]
        within = np.einsum("ij,ik,jk->k", np.triu(ordered[here, here], 1), spins, spins)
        opened_total = _opened(total, tensor) + within.astype(real)[:, None] * opened_plain
        for factors, opened in zip(to_later[:, : len(spins)] @ spins, opened_sums):
            opened_total += factors.astype(real)[:, None] * opened
        opened_sums += [spin.astype(real)[:, None] * opened_plain for spin in spins]
        mixtures, to_later = _factorised(
            np.vstack([to_later[:, len(spins) :], ordered[here, done:]])
        )
        if opened_sums:
            mixed = np.tensordot(mixtures.T.astype(real), opened_sums, 1)
            sums = [_closed(opened, tensor) for opened in mixed]
        plain = _closed(opened_plain, tensor)
        total = _closed(opened_total, tensor)
    return float((total / plain).real.item())


def _factorised(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices of its rank, whose product it is."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = values > _RANK_ROUNDING * values.max(initial=0)
    return left[:, kept], values[kept, None] * right[kept]


@cache
def _powers(most: int) -> tuple[np.ndarray, np.ndarray]:
    """Bases x and weights w with Σ w x^j = 6π/(4 + j) − π for j up to ``most`` (by ESPRIT)."""
    size = max(most // 2 + 2, 16)
    values = 1 / np.arange(4, 4 + 2 * size - 1)
    vectors = np.linalg.eigh(hankel(values[:size], values[size - 1 :]))[1][:, ::-1]
    for count in range(1, size):
        shift = np.linalg.lstsq(vectors[:-1, :count], vectors[1:, :count])[0]
        bases = np.linalg.eigvals(shift).real
        table = bases ** np.arange(len(values))[:, None]
        weights = np.linalg.lstsq(table, values)[0]
        if abs(table @ weights - values).max() < _FIT_ERROR:
            break
    return np.append(bases, 1), np.pi * np.append(6 * weights, -1)


def slice_curvature(
    state: MatrixProductState, lattice: ForkLattice, measured: list[int], row: int
) -> float:
    """The mean of Σ R over the vertices of one inner slice."""
    # Along the slice come the site below, its own, and the one above. Link i follows element i.
    slices = lattice.slices
    length = 3 * lattice.columns
    elements = defaultdict(list)
    for i in range(length):
        elements[measured[i // 3 * slices + (row + i % 3 - 1) % slices]].append(i)
    bases, weights = _powers(2 * lattice.columns)
    environments = {_OUTSIDE: np.ones((1, 1), state.tensors[0].dtype)}
    seen = set[int]()
    for site, tensor in zip(state.sites, state.tensors):
        here = {i: bits for q, bits in zip(site, _bits(len(site))) for i in elements.get(q, ())}
        sums: dict[_Key, np.ndarray] = {}
        for key, environment in environments.items():
            opened = _opened(environment, tensor)
            for new, factors in _steps(key, here, seen, lattice, bases, weights):
                term = opened * factors.astype(opened.real.dtype).reshape(-1, 1)
                sums[new] = sums[new] + term if new in sums else term
        environments = {key: _closed(total, tensor) for key, total in sums.items()}
        seen |= here.keys()
    return (
        float((environments[_FINISHED] / environments[_OUTSIDE]).real.item())
        if _FINISHED in environments
        else 0.0
    )


def _steps(
    key: _Key,
    here: dict[int, np.ndarray],
    seen: set[int],
    lattice: ForkLattice,
    bases: np.ndarray,
    weights: np.ndarray,
) -> Iterator[tuple[_Key, np.ndarray]]:
    """The states that follow ``key`` over one site, with their factor for each of its outcomes."""
    length = 3 * lattice.columns
    links = {link % length for i in here for link in (i - 1, i)}
    old = {link for link in links if link in seen or (link + 1) % length in seen}
    free = sorted(links - old - ({length - 1} if lattice.topology == "strip" else set()))
    still_open = {link for link in free if not (link in here and (link + 1) % length in here)}
    owns = [i for i in here if i % 3 == 1]
    for choice in product((False, True), repeat=len(free)):
        inside = key[0] | {link for link, is_inside in zip(free, choice) if is_inside}
        sides = {i: ((i - 1) % length in inside, i in inside) for i in here}
        if any(left != right for i, (left, right) in sides.items() if i not in owns):
            continue
        leaving = frozenset(key[0] - old | inside & still_open)
        forks_passed = sum((here[i] for i in here if i not in owns and sides[i][0]), np.zeros(1))
        for begun, factor in _own_forks([(sides[i], here[i]) for i in owns], key[1]):
            if not inside:
                yield key, factor
            elif (key[2] >= 0 or not key[1]) and (leaving or begun):
                for power in [key[2]] if key[2] >= 0 else range(len(bases)):
                    scale = bases[power] ** forks_passed * (weights[power] if key[2] < 0 else 1)
                    yield (leaving, begun, power if leaving else -1), factor * scale


def _own_forks(
    owns: list[tuple[tuple[bool, bool], np.ndarray]], begun: bool
) -> Iterator[tuple[bool, np.ndarray]]:
    """A stretch begins and ends at a fork and has none between. A lone fork on a ring does both."""
    if not owns:
        yield begun, np.ones(1)
        return
    (((left, right), bits),) = owns
    if left and right:
        yield begun, 1 - bits
    if right and not begun:
        yield True, bits
    elif not right:
        yield begun, bits if left else np.ones(1)


class MeasuredState:
    """A state as an encoding asks about it, with qubits numbered as their classical bits."""

    def __init__(self, state: MatrixProductState, measured: list[int]) -> None:
        self._state = state
        self._measured = measured
        self._occupations = occupations(state, measured)

    def occupations(self) -> np.ndarray:
        """The chance that each qubit reads 1."""
        return self._occupations

    def count_covariance(self, first: Sequence[int], second: Sequence[int]) -> float:
        """Of the numbers of ones in two groups of qubits."""
        means = [{self._measured[q]: self._occupations[q] for q in x} for x in (first, second)]
        return count_covariance(self._state, *means)

    def pair_sum(self, weights: np.ndarray) -> float:
        """Σ_(i<j) weights[i, j] ⟨Z_i Z_j⟩."""
        return pair_sum(self._state, self._measured, weights)

    def slice_curvature(self, lattice: ForkLattice, row: int) -> float:
        """The mean of Σ R over one inner slice of a fork lattice."""
        return slice_curvature(self._state, lattice, self._measured, row)
