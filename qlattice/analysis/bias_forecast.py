"""Forecast what noise does to each observable, from the errors in the light cone of each bit.

The errors are followed through the circuit. If its light cones are too wide for that, each bit of
the ideal shots is randomised with the chance that its exposure gives. How many bits an error spoils
is then fitted. A plain sum over sites feels only half as many, since many errors move a fork and
make none.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.tally import Tally
from qlattice.classical.observables import facts_of
from qlattice.simulation.noise.exposure import SPOILED_BITS
from qlattice.simulation.noise.propagation import Propagated, propagated, propagated_resets

# The ideal shots are repeated up to this many, so that the random flips average out.
_LEAST_SHOTS = 20_000
# A compiled circuit counts on qubits that start in 0, so it spreads a 1 in its own way. The doubt
# is this share of what as many wrong readings would change.
_DOUBT_IN_RESETS = 0.25
Read = Callable[[Tally], Mapping[str, np.ndarray]]
"""Gives the means of some shots, and nothing if none is valid."""


class BiasForecast:
    """For one circuit, before it is compiled. ``ideal`` are its shots without noise."""

    def __init__(self, circuit: QuantumCircuit, ideal: Tally, exposure: Sequence[float]) -> None:
        self.ideal = ideal
        self.exposure = np.array([exposure, exposure])
        self.followed = propagated(circuit, exposure)

    def of(
        self, read: Read, readout: np.ndarray | None = None, are_sums: bool = False
    ) -> dict[str, np.ndarray]:
        """The change in each mean.

        Args:
            read: Gives the means of some shots.
            readout: As [value, bit], the chance of a readout error that is not corrected.
            are_sums: Whether all are plain sums over sites, whatever the table of observables says.
        """
        bias = self._of_gates(read, are_sums)
        if readout is None:
            return bias
        more = _change(read, self.ideal, _flipped(self.ideal, readout))
        return {name: bias[name] + more[name] for name in bias.keys() & more}

    def _of_gates(self, read: Read, are_sums: bool) -> dict[str, np.ndarray]:
        if self.followed:
            return _followed_change(read, self.followed)
        bias: dict[str, np.ndarray] = {}
        for share in (1, 0.5):
            noisy = _flipped(self.ideal, -np.expm1(-share * SPOILED_BITS * self.exposure) / 2)
            for name, change in _change(read, self.ideal, noisy).items():
                is_sum = are_sums or facts_of(name).of_profile is not None
                if is_sum == (share < 1):
                    bias[name] = change
        return bias


class ResetForecast:
    """For qubits that start in 1, with the chances ``reset_errors``, one for each bit."""

    def __init__(
        self, circuit: QuantumCircuit, ideal: Tally, reset_errors: Sequence[float]
    ) -> None:
        self.ideal = ideal
        self.misread = _flipped(ideal, np.array([reset_errors, reset_errors]))
        self.followed = propagated_resets(circuit, reset_errors)

    def of(self, read: Read) -> dict[str, np.ndarray]:
        """For each mean, the bias and the doubt in it, as two rows.

        The bias is the change that is left once they are corrected as wrong readings. If they
        cannot be followed, it is unknown, and as large a change as that correction is in doubt.
        """
        as_readings = _change(read, self.ideal, self.misread)
        if not self.followed:
            return {name: np.array([np.zeros_like(x), x]) for name, x in as_readings.items()}
        change = _followed_change(read, self.followed)
        return {
            name: np.array([change[name] - x, _DOUBT_IN_RESETS * x])
            for name, x in as_readings.items()
            if name in change
        }


def _flipped(ideal: Tally, chances: np.ndarray) -> Tally:
    counts = ideal.counts * np.ceil(_LEAST_SHOTS / ideal.counts.sum())
    return Tally(ideal.packed, counts, ideal.width).flipped(chances, np.random.default_rng(0))


def _followed_change(read: Read, followed: Propagated) -> dict[str, np.ndarray]:
    clean = _as_shots(followed.bits, followed.clean)
    return _change(read, clean, _as_shots(followed.bits, followed.noisy))


def _as_shots(bits: np.ndarray, chances: np.ndarray) -> Tally:
    seen = chances > 1e-12
    packed = np.packbits(bits[seen], axis=1, bitorder="little")
    return Tally(packed, _LEAST_SHOTS * chances[seen], bits.shape[1])


def _change(read: Read, clean: Tally, noisy: Tally) -> dict[str, np.ndarray]:
    before = read(clean)
    after = read(noisy)
    return {name: after[name] - before[name] for name in before if name in after}
