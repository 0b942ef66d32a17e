"""The slice lengths as a Markov chain that keeps count of its volume.

This solves what has no closed form: a cap on the volume, a least slice length, the curvature.
Arrays have the axes (length of the first slice, length of this slice, volume so far), each counted
from collections.abc import Iterable
from dataclasses import replace
from its least value. The first axis has one entry unless time is periodic; a torus then ends on a
copy of its first slice, which adds no volume.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from qlattice.classical.measure import Measure
from qlattice.errors import InputError
from qlattice.geometry.topology import inner_slices

# These bound the memory and the time of the transfer matrices.
MAX_ENTRIES = 3e7
MAX_LENGTHS = 400


def _log_binomial(n: np.ndarray, k: np.ndarray | int) -> np.ndarray:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


class LengthChain:
    """Forward and backward weights of the slice lengths, up to a volume of ``forks``."""

    def __init__(self, measure: Measure, forks: int) -> None:
        self.measure = measure
        self.torus = measure.topology == "torus"
        self.volumes = forks - measure.least_forks + 1
        size = min(self.volumes, 24 + 2 * self.volumes // (measure.slices + 20))
        # Lengths are cut off where they no longer matter, so wide budgets stay cheap.
        while self._solve(size) > 1e-17 and size < self.volumes:
            size = min(self.volumes, size * 3 // 2)

    def _solve(self, size: int) -> float:
        """Fill the tables for this many lengths, and return the chance of the longest."""
        measure = self.measure
        starts = size if self.torus else 1
        if size > MAX_LENGTHS or measure.slices * starts * size * self.volumes > MAX_ENTRIES:
            raise InputError(
                "this ensemble is too large to solve slice by slice; "
                "use a lower kappa or fewer forks, or Monte Carlo with the Pachner sampler"
            )
        self.lengths = lengths = measure.min_slice_length + np.arange(size)
        # Any fugacity that keeps the tables in range will do; the last weights put it right.
        tilt = (
            measure.log_critical_z if measure.forks else min(measure.log_z, measure.log_critical_z)
        )
        halves = np.outer(tilt + measure.log_z_shifts, np.arange(size)) / 2
        log_band = _log_binomial(
            np.add.outer(lengths, lengths) - (measure.topology != "strip"), lengths
        )
        pairs = list(zip(halves, np.roll(halves, -1, axis=0)))[: 1 if measure.is_uniform else None]
        self.bands = np.exp([log_band - log_band[0, 0] + np.add.outer(*pair) for pair in pairs])
        """Between each slice and the next, or one for all."""
        first = np.exp(halves[0]) / (lengths if measure.topology == "cylinder" else 1)
        first, last = (np.eye(size),) * 2 if self.torus else (first[None], np.exp(halves[-1:]))

        state = np.zeros((starts, size, self.volumes))
        state[:, np.arange(size), np.arange(size)] = first
        self.forward = [state]
        log_scale = tilt * -np.arange(self.volumes)
        for n in range(1, measure.slices + self.torus):
            state = self._shift(self.band(n - 1).T @ state, n, 1)
            log_scale += np.log(state.max()) + log_band[0, 0]
            state = state / state.max()
            self.forward.append(state)
        with np.errstate(divide="ignore"):
            self.log_counts = np.log(np.einsum("sle,sl->e", state, last)) + log_scale
        """ln Σ 1/C(T) for each volume from the least."""

        excess = np.arange(self.volumes)
        log_ends = (measure.log_z - tilt) * excess
        ends = excess == excess[-1] if measure.forks else np.exp(log_ends - log_ends.max())
        self.backward = [last[:, :, None] * ends]
        for n in range(len(self.forward) - 1, 0, -1):
            state = self.band(n - 1) @ self._shift(self.backward[0], n, -1)
            self.backward.insert(0, state / max(state.max(), 1e-300))
        weights = np.array([(a * b).sum(axis=(0, 2)) for a, b in zip(self.forward, self.backward)])
        if weights.sum(axis=1).min() < 1e-280:
            if size == self.volumes:
                raise InputError("these weights span more than a float can hold; use fewer forks")
            return 1.0
        self.length_distribution = (weights / weights.sum(axis=1, keepdims=True))[: measure.slices]
        return self.length_distribution[:, -1].max()

    def band(self, n: int) -> np.ndarray:
        return self.bands[n % len(self.bands)]

    def _shift(self, state: np.ndarray, n: int, direction: int) -> np.ndarray:
        """Add the length of slice n to the volume so far, or take it off."""
        if n == self.measure.slices:
            return state
        moved = np.zeros_like(state)
        for k in range(state.shape[-2]):
            early = slice(self.volumes - k)
            late = slice(k, None)
            target, source = (late, early) if direction > 0 else (early, late)
            moved[..., k, target] = state[..., k, source]
        return moved

    def joint(self, n: int, values: np.ndarray) -> np.ndarray:
        """[m − n, j, l]: the mean of ``values[j]`` at slice n's length, where slice m has l."""
        factors = np.vstack([np.ones(len(self.lengths)), values])
        state = factors[:, None, :, None] * self.forward[n]
        found = []
        for m in range(n, self.measure.slices):
            if m > n:
                state = self._shift(self.band(m - 1).T @ state, m, 1)
            state /= state[0].max()
            sums = (state * self.backward[m]).sum(axis=(1, 3))
            found.append(sums[1:] / sums[0].sum())
        return np.array(found)

    def curvature(self) -> float:
        """The mean of Σ R."""
        measure = self.measure
        if not self.torus:
            return self._curvature(inner_slices(measure.slices, measure.topology))
        if measure.is_uniform:
            return self._curvature([1]) * measure.slices
        # The first slice is where the chain is cut, so it is turned to second place.
        turned = replace(measure, kappa=np.roll(measure.kappa or 0, 1).tolist())
        first = LengthChain(turned, self.volumes + measure.least_forks - 1)._curvature([1])
        return first + self._curvature(range(1, measure.slices))

    def _curvature(self, rows: Iterable[int]) -> float:
        """Given the lengths, a vertex's upper and lower edges are independent."""
        strip = self.measure.topology == "strip"
        edges = np.arange(self.lengths[-1] + 1)
        coordination = 4 + np.add.outer(edges, edges)
        ricci = np.pi * (6 - coordination) / coordination
        total = 0.0
        for n in rows:
            past = self.forward[n - 1]
            future = self._shift(self.backward[n + 1], n + 1, -1)
            weighted = norm = 0.0
            for k, length in enumerate(self.lengths):
                shares = self._shares(int(length) + strip, edges)
                below = (shares * self.band(n - 1)[:, k]) @ past[:, :, : self.volumes - k]
                above = (shares * self.band(n)[k]) @ future[:, :, k:]
                joint = np.tensordot(below, above, axes=((0, 2), (0, 2)))
                weighted += (length - strip) * (joint * ricci).sum()
                norm += joint.sum()
            total += weighted / norm
        return total

    def _shares(self, gaps: int, edges: np.ndarray) -> np.ndarray:
        """[j, l]: the chance that one of ``gaps`` gaps gets j of a neighbouring slice's l forks."""
        rest = self.lengths - edges[:, None]
        if gaps == 1:
            return 1.0 * (rest == 0)
        ways = _log_binomial(np.maximum(rest, 0) + gaps - 2, gaps - 2)
        return (rest >= 0) * np.exp(ways - _log_binomial(self.lengths + gaps - 1, gaps - 1))
