"""Free fermions on a ring: exact values and exact shots, at any size.

By Jordan and Wigner's map a set qubit is a fermion. A state of F of them is a Slater determinant,
given by F orthonormal *orbitals*. Passing the bond that closes the ring, a fermion passes the other
F − 1, so that bond has the sign (−1)^(F − 1).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import entr

from qlattice.kernel_cache import compiled, subroutine
from qlattice.threads import thread_pool

# Measured on one core, for each qubit and each pair of fermions of a shot.
_SECONDS_PER_PAIR = 6e-10
# Shots are drawn in tasks of about this length, whatever the number of threads.
_TASK_SECONDS = 0.1


def closing_sign(fermions: int) -> int:
    """Of a hop between the last qubit and the first."""
    return 1 if fermions % 2 else -1


def seconds_per_shot(qubits: int, fermions: int) -> float:
    """A forecast, for one core."""
    return _SECONDS_PER_PAIR * qubits * fermions * (fermions + 8) / 2


@dataclass(frozen=True)
class SlaterState:
    """It is also a ``LocalState``, as far as the ring's encoding asks."""

    orbitals: np.ndarray
    """[qubit, fermion]."""

    @classmethod
    def of_word(cls, word: str) -> SlaterState:
        """One basis state, with qubit 0 on the right."""
        is_set = [bit == "1" for bit in reversed(word)]
        return cls(np.eye(len(word), dtype=complex)[:, is_set])

    def hopped(self, angle: float) -> SlaterState:
        """After exp(i · angle · Σ (σ⁺σ⁻ + σ⁻σ⁺)) around the ring, by Fourier's transform."""
        qubits, fermions = self.orbitals.shape
        twist = 0.0 if closing_sign(fermions) > 0 else np.pi / qubits
        gauge = np.exp(1j * twist * np.arange(qubits))[:, None]
        momenta = 2 * np.pi * np.arange(qubits) / qubits + twist
        waves = np.fft.fft(self.orbitals / gauge, axis=0)
        phases = np.exp(2j * angle * np.cos(momenta))[:, None]
        return SlaterState(gauge * np.fft.ifft(phases * waves, axis=0))

    @cached_property
    def _correlations(self) -> np.ndarray:
        """⟨c†_j c_i⟩, which is a projector."""
        return self.orbitals @ self.orbitals.conj().T

    def occupations(self) -> np.ndarray:
        """The chance that each qubit reads 1."""
        return self._correlations.diagonal().real

    def pair_sum(self, weights: np.ndarray) -> float:
        """Σ_(i<j) weights[i, j] ⟨Z_i Z_j⟩, by Wick's theorem."""
        spins = 1 - 2 * self.occupations()
        products = np.outer(spins, spins) - 4 * abs(self._correlations) ** 2
        return float(np.triu(weights * products, 1).sum())

    def entropies(self, cuts: tuple[int, ...]) -> np.ndarray:
        """Of the qubits before each cut, in nats, from their correlations (Peschel, 2003)."""
        found = []
        for cut in cuts:
            side = slice(cut) if 2 * cut < len(self.orbitals) else slice(cut, None)
            fillings = np.linalg.eigvalsh(self._correlations[side, side]).clip(0, 1)
            found.append(np.sum(entr(fillings) + entr(1 - fillings)))
        return np.array(found)

    def shots(self, count: int, seed: int) -> np.ndarray:
        """[shot, qubit]."""
        qubits, fermions = self.orbitals.shape
        bits = np.zeros((count, qubits), np.uint8)
        size = max(1, int(_TASK_SECONDS / max(seconds_per_shot(qubits, fermions), 1e-6)))
        parts = [bits[start : start + size] for start in range(0, count, size)]
        projector = np.array([self._correlations.real, self._correlations.imag])
        rngs = np.random.default_rng(seed).spawn(len(parts))
        with thread_pool() as pool:
            list(pool.map(lambda part, rng: _draw(projector, fermions, part, rng), parts, rngs))
        return bits


@compiled(fastmath=True)
def _draw(projector: np.ndarray, fermions: int, bits: np.ndarray, rng: np.random.Generator) -> None:
    """Place one fermion after another, each by the diagonal of what is left of the projector.

    This is the sampler of Hough and others (2006) for a determinantal process, as Cholesky's
    factorisation with random pivots. ``projector`` has the real part and the imaginary part.
    """
    qubits = projector.shape[1]
    real = np.empty((fermions, qubits))
    imag = np.empty((fermions, qubits))
    chances = np.empty(qubits)
    new_real = np.empty(qubits)
    new_imag = np.empty(qubits)
    for shot in range(len(bits)):
        for q in range(qubits):
            chances[q] = projector[0, q, q]
        for placed in range(fermions):
            site = _pick(chances, rng.random())
            bits[shot, site] = 1
            for q in range(qubits):
                new_real[q] = projector[0, site, q]
                new_imag[q] = projector[1, site, q]
            for earlier in range(placed):
                a = real[earlier, site]
                b = imag[earlier, site]
                for q in range(qubits):
                    new_real[q] -= a * real[earlier, q] + b * imag[earlier, q]
                    new_imag[q] -= a * imag[earlier, q] - b * real[earlier, q]
            scale = chances[site] ** -0.5
            for q in range(qubits):
                real[placed, q] = scale * new_real[q]
                imag[placed, q] = scale * new_imag[q]
                chances[q] = max(0.0, chances[q] - real[placed, q] ** 2 - imag[placed, q] ** 2)
            chances[site] = 0.0


@subroutine()
def _pick(chances: np.ndarray, uniform: float) -> int:
    """An index whose chance is not 0."""
    left = uniform * chances.sum()
    last_possible = 0
    for index in range(len(chances)):
        if chances[index] > 0:
            last_possible = index
            left -= chances[index]
            if left < 0:
                break
    return last_possible
