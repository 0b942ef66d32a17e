"""Walkers that jump between arrays in continuous imaginary time.

A walker on the array s jumps to s' at the rate −H(s', s) ψ(s')/ψ(s), where ψ is the guide, and its
weight falls with its local energy. There is no time step, so no error from one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qlattice.kernel_cache import compiled

# Rates are summed in groups of 2^4 bonds, so that choosing a jump takes two short searches.
_GROUP_BITS = 4


class Walk(NamedTuple):
    """The Hamiltonian and the guide, as tables. Site ``n`` stands for a missing control."""

    bonds: np.ndarray
    """Rows of (a, b, u, d)."""
    amplitudes: np.ndarray
    """[bond, k, a + 2b, flip]: −H for a flip of a (1), of b (2) or of both (3); H for none."""
    fork_energies: np.ndarray
    constant: float
    fugacities: np.ndarray
    """[site]: the guide's factor for a fork there."""
    partners: np.ndarray
    """[site, cluster]: the other two sites of each of its clusters. Site n + 1 is always set."""
    couplings: np.ndarray
    """[site, cluster]: the guide's factor for a full cluster, its inverse, and twice 1."""
    hop_thirds: np.ndarray
    hop_factors: np.ndarray
    """[bond, cluster]: the third site of each cluster that holds a and b; 1 and that inverse."""
    readers: np.ndarray
    """[bond]: the bonds that have its a or b among their own sites or thirds."""
    affected: np.ndarray
    """[bond]: the bonds whose rates change when it moves. Both pad with the number of bonds."""
    strings_of_site: np.ndarray
    string_sites: np.ndarray
    string_weights: np.ndarray
    """Extra strings of Z: those at each site, padded with -1; the sites of each; its weight."""


def survivors(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling: each walker is copied within one of its expected number of times."""
    sums = weights.cumsum()
    marks = (np.arange(len(weights)) + rng.random()) * (sums[-1] / len(weights))
    return np.searchsorted(sums[:-1], marks)


@compiled(fastmath=True, error_model="numpy")
def advance(
    walk: Walk, arrays: np.ndarray, duration: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Move each row of ``arrays``; return the integrals of their local energies, and the last."""
    bonds, amplitudes, fork_energies, constant, fugacities = walk[:5]
    partners, couplings, hop_thirds, hop_factors, readers, affected = walk[5:11]
    strings_of_site, string_sites, string_weights = walk[11:]
    count = len(bonds)
    sites = len(fugacities)
    ratios = np.ones(sites + 2)
    rates = np.zeros(count)
    # [bond, flip]: its row of amplitudes, with the guide's factors that no single flip has.
    entries = np.zeros((count, 4))
    groups = np.zeros(1 + (count >> _GROUP_BITS))
    bits = np.ones(sites + 2, np.uint8)
    integrals = np.zeros(len(arrays))
    energies = np.zeros(len(arrays))

    def read_bond(n: int) -> float:
        """Bring ``entries[n]`` up to date with the bits, and give the change of its diagonal."""
        k = np.uint8(bits[bonds[n, 2]] + bits[bonds[n, 3]])
        state = np.uint8(bits[bonds[n, 0]] + 2 * bits[bonds[n, 1]])
        change = amplitudes[n, k, state, 0] - entries[n, 0]
        both = amplitudes[n, k, state, 3]
        for j in range(hop_thirds.shape[1]):
            both *= hop_factors[n, j, bits[hop_thirds[n, j]]]
        for flips in range(3):
            entries[n, flips] = amplitudes[n, k, state, flips]
        entries[n, 3] = both
        return change

    def flip_rates(n: int) -> tuple[float, float, float]:
        of_a = ratios[bonds[n, 0]]
        of_b = ratios[bonds[n, 1]]
        return entries[n, 1] * of_a, entries[n, 2] * of_b, entries[n, 3] * of_a * of_b

    def flip(site: int) -> float:
        """``ratios[i]`` is what flipping site i would do to the guide."""
        was = bits[site]
        change = fork_energies[site] * (1.0 - 2.0 * was)
        for j in range(strings_of_site.shape[1]):
            string = strings_of_site[site, j]
            if string >= 0:
                value = string_weights[string]
                for i in range(string_sites.shape[1]):
                    value *= 1.0 - 2.0 * bits[string_sites[string, i]]
                change -= 2 * value
        for j in range(partners.shape[1]):
            x = partners[site, j, 0]
            y = partners[site, j, 1]
            ratios[x] *= couplings[site, j, np.uint8(2 - 2 * bits[y] + (was ^ bits[x]))]
            # Writing to the stand-in site of each pair would make each step wait for the last.
            if y < sites:
                ratios[y] *= couplings[site, j, np.uint8(2 - 2 * bits[x] + (was ^ bits[y]))]
        bits[site] = 1 - was
        ratios[site] = 1 / ratios[site]
        return change

    for walker in range(len(arrays)):
        bits[:-1] = 0
        for site in range(sites):
            ratios[site] = fugacities[site]
        ratios[sites:] = 1.0
        groups[:] = 0.0
        diagonal = constant
        total = 0.0
        for site in range(sites):
            if arrays[walker, site]:
                diagonal += flip(site)
        for n in range(count):
            read_bond(n)
            first, second, both = flip_rates(n)
            rates[n] = first + second + both
            groups[n >> _GROUP_BITS] += rates[n]
            diagonal = diagonal + entries[n, 0]
            total = total + rates[n]
        left = duration
        integral = 0.0
        while total > 1e-12:
            wait = rng.standard_exponential() / total
            if wait >= left:
                break
            integral = integral + wait * (diagonal - total)
            left = left - wait
            pick = rng.random() * total
            group = 0
            while group < len(groups) - 1 and pick >= groups[group]:
                pick = pick - groups[group]
                group = group + 1
            n = min(group << _GROUP_BITS, count - 1)
            while n < count - 1 and pick >= rates[n]:
                pick = pick - rates[n]
                n = n + 1
            first, second, both = flip_rates(n)
            if pick >= first + second + both or pick < 0:
                continue  # Only rounding leads here.
            if pick < first or pick >= first + second:
                diagonal += flip(bonds[n, 0])
            if pick >= first:
                diagonal += flip(bonds[n, 1])
            for j in range(readers.shape[1]):
                if readers[n, j] == count:
                    break
                diagonal += read_bond(readers[n, j])
            for j in range(affected.shape[1]):
                m = affected[n, j]
                if m == count:
                    break
                first, second, both = flip_rates(m)
                change = first + second + both - rates[m]
                groups[m >> _GROUP_BITS] += change
                total = total + change
                rates[m] = first + second + both
        integrals[walker] = integral + left * (diagonal - total)
        energies[walker] = diagonal - total
        for site in range(sites):
            arrays[walker, site] = bits[site]
    return integrals, energies
