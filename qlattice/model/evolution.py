"""Exact evolution of a whole state vector, with no stored matrix.

e^(−iHt) is a Chebyshev series in H (Tal-Ezer and Kosloff, 1984), so it needs three vectors and the
product of H with one of them. That product is taken straight from the table of moves.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from itertools import pairwise, repeat

import numpy as np
from scipy.special import jv

from qlattice.errors import InputError, check_int
from qlattice.geometry.lattice import ForkLattice
from qlattice.kernel_cache import compiled
from qlattice.limits import MAX_EVOLVED_QUBITS
from qlattice.model.amplitudes import normalised
from qlattice.model.bonds import controlled_matrix
from qlattice.model.terms import BondModel
from qlattice.resources import Usage
from qlattice.threads import thread_count, thread_pool

# The Chebyshev series is cut where its coefficients fall below this.
_PRECISION = 1e-11
# A chunk of 2^12 amplitudes stays in the cache while all the terms are added to it.
_CHUNK_BITS = 12
# For each amplitude and bond of one product, on one core.
_TERM_SECONDS = 8e-10
_PRODUCT_SECONDS = 2e-5
_MOST_SECONDS = 120


def state_vector(lattice: ForkLattice, amplitudes: Mapping[str, complex]) -> np.ndarray:
    vector = np.zeros(2**lattice.num_qubits, complex)
    vector[[int(bits, 2) for bits in amplitudes]] = normalised(list(amplitudes.values()))
    return vector


def check_reach(h: BondModel, time: float) -> None:
    """Refuse a time over which exact evolution would take more than a few minutes on one core."""
    excess = Evolution(h).seconds_on_one_core(time) / _MOST_SECONDS
    if excess > 1:
        raise InputError(
            f"time × amplitude is too large to check against exact evolution; "
            f"with these couplings, give a time below {0.9 * abs(time) / excess:.2g}"
        )


class Evolution:
    """Acts on vectors of 2^n amplitudes, in which qubit q is bit q of the index."""

    def __init__(self, hamiltonian: BondModel) -> None:
        self.h = hamiltonian
        lattice = hamiltonian.lattice
        self.qubits = check_int("the number of qubits", lattice.num_qubits, most=MAX_EVOLVED_QUBITS)
        patterns = []
        weights = []
        shares = np.zeros(self.qubits)
        terms = hamiltonian.terms
        for bond, table in terms.bonds():
            shares[list(bond.qubits[:2])] += 1
            matrix = controlled_matrix(table, bond.controls)
            spread = [
                sum((s >> i & 1) << q for i, q in enumerate(bond.qubits))
                for s in range(len(matrix))
            ]
            for row, column in np.argwhere(matrix):
                patterns.append((spread[-1], spread[row], spread[row] ^ spread[column]))
                weights.append(matrix[row, column])
        self._patterns = np.array(patterns, np.int64).reshape(-1, 3)
        self._weights = np.array(weights, float)
        # Each bond, with its share of the forks' energy, bounds its part of the spectrum.
        lone = terms.site_energies[shares == 0]
        reach = sum(map(abs, terms.paulis.values()))
        ends = terms.constant + np.array(
            [lone.clip(max=0).sum() - reach, lone.clip(0).sum() + reach]
        )
        for bond, table in terms.bonds():
            a, b = (terms.site_energies[q] / shares[q] for q in bond.qubits[:2])
            levels = np.linalg.eigvalsh(table[: bond.controls + 1] + np.diag([0, a, b, a + b]))
            ends = ends + np.array([levels.min(), levels.max()])
        self._centre = ends.mean()
        self._radius = np.ptp(ends) / 2 + 1e-9

    @property
    def size(self) -> int:
        """The work of a product with H for each amplitude, in bonds."""
        return self.qubits + 3 * len(self.h.terms.paulis)

    def products(self, time: float) -> int:
        """About how many products with H an evolution takes."""
        x = abs(time) * self._radius
        return int(x + 10 * x ** (1 / 3) + 8)

    def seconds_on_one_core(self, time: float) -> float:
        """A forecast that is the same on every machine."""
        each = _PRODUCT_SECONDS + _TERM_SECONDS * self.size * 2**self.qubits
        return self.products(time) * each

    def usage(self, time: float) -> Usage:
        work = self.products(time) * self.size * 2**self.qubits
        seconds = work * _TERM_SECONDS / thread_count() + self.products(time) * _PRODUCT_SECONDS
        return Usage(seconds, 48 * 2**self.qubits)

    def evolve(
        self, vector: np.ndarray, time: float, tick: Callable[[float], None] | None = None
    ) -> np.ndarray:
        """e^(−iHt) applied to a complex vector, which is used up. ``tick`` gets the share done."""
        orders = np.arange(self.products(time) + 20)
        series = jv(orders, time * self._radius) * np.array([2, -2j, -2, 2j])[orders % 4]
        series = series[: max(2, np.flatnonzero(abs(series) > _PRECISION)[-1] + 1)]
        series = series * np.exp(-1j * time * self._centre)
        current = vector
        previous = np.zeros_like(vector)
        result = series[0] / 2 * vector
        terms = self._kernel_terms()
        with thread_pool() as pool:
            for order, coefficient in enumerate(series[1:], 1):
                step = (current, previous, result, min(order, 2) / self._radius, coefficient)
                self._recur(terms, step, pool)
                current, previous = previous, current
                if tick:
                    tick(order / (len(series) - 1))
        return result

    def energy(self, vector: np.ndarray) -> float:
        """The mean of H in a normalised complex vector."""
        image = np.zeros_like(vector)
        with thread_pool() as pool:
            self._recur(self._kernel_terms(), (vector, image, image, 1.0, 0j), pool)
        return float(self._centre + np.vdot(vector, image).real)

    def _recur(self, terms: tuple, step: tuple, pool: Executor) -> None:
        chunks = 2 ** max(0, self.qubits - _CHUNK_BITS)
        count = min(-(-chunks // 16), 16 * thread_count())
        parts = pairwise(np.linspace(0, chunks, count + 1, dtype=int))
        list((pool.map if count > 1 else map)(_recur, parts, repeat(terms), repeat(step)))

    def _kernel_terms(self) -> tuple:
        bits = min(_CHUNK_BITS, self.qubits)
        chunks = 2 ** (self.qubits - bits)
        energies = self.h.terms.site_energies
        strings = self.h.terms.paulis
        return (
            self._patterns,
            self._weights,
            _sums(energies[bits:]) + (self.h.terms.constant - self._centre),
            _sums(energies[:bits]),
            np.array(list(strings), np.int64).reshape(-1, 2),
            np.array([weight * string.phase for string, weight in strings.items()], complex),
            1.0 - 2 * (np.bitwise_count(np.arange(max(chunks, 1 << bits))) & 1),
            bits,
        )


def _sums(energies: np.ndarray) -> np.ndarray:
    """The energy of each setting of these qubits."""
    return (np.arange(1 << len(energies))[:, None] >> np.arange(len(energies)) & 1) @ energies


@compiled(fastmath=True)
def _recur(chunks: tuple[int, int], terms: tuple, step: tuple) -> None:
    """On some chunks: previous ← scale · H · current − previous, and add that to the result."""
    patterns, weights, chunk_levels, levels, strings, string_weights, parity_signs, bits = terms
    current, previous, result, scale, coefficient = step
    size = 1 << bits
    total = np.empty(size, np.complex128)
    for chunk in range(chunks[0], chunks[1]):
        base = chunk << bits
        here = current[base : base + size]
        for i in range(size):
            total[i] = (chunk_levels[chunk] + levels[i]) * here[i]
        for term in range(len(strings)):
            flips = strings[term, 0]
            signs = strings[term, 1]
            weight = string_weights[term] * parity_signs[((base ^ flips) & signs) >> bits]
            for i in range(size):
                source = (base + i) ^ flips
                total[i] += weight * parity_signs[source & signs & (size - 1)] * current[source]
        for term in range(len(weights)):
            mask = patterns[term, 0]
            value = patterns[term, 1]
            flip = patterns[term, 2]
            if (base & mask) >> bits == value >> bits:
                start = (chunk ^ flip >> bits) << bits
                low = size - 1
                _add_term(
                    total,
                    current[start : start + size],
                    mask & low,
                    value & low,
                    flip & low,
                    weights[term],
                )
        older = previous[base : base + size]
        sums = result[base : base + size]
        for i in range(size):
            older[i] = scale * total[i] - older[i]
            sums[i] += coefficient * older[i]


@compiled(fastmath=True, inline="always")
def _add_term(
    total: np.ndarray, source: np.ndarray, mask: int, value: int, flip: int, weight: float
) -> None:
    """total[i] += weight · source[i ^ flip], wherever i has the bits ``value`` under ``mask``."""
    out = total.view(np.float64)
    into = source.view(np.float64)
    run = (mask | len(total)) & -(mask | len(total))
    free = 0
    run = run if run >= 8 else 1
    while free < len(total):
        to = np.uint64(2 * (free | value))
        start = np.uint64(2 * ((free | value) ^ flip))
        if run == 1:
            out[to] += weight * into[start]
            out[to + np.uint64(1)] += weight * into[start + np.uint64(1)]
        else:
            for k in range(np.uint64(2 * run)):
                out[to + k] += weight * into[start + k]
        free = ((free | mask | (run - 1)) + 1) & ~mask
