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
from qlattice.simulation.noise.propagation import propagated

# The ideal shots are repeated up to this many, so that the random flips average out.
_LEAST_SHOTS = 20_000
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
        more = _change(read, self.ideal, self._flipped(readout))
        return {name: bias[name] + more[name] for name in bias.keys() & more}

    def _of_gates(self, read: Read, are_sums: bool) -> dict[str, np.ndarray]:
        found = self.followed
        if found:
            return _change(read, *(_as_shots(found.bits, x) for x in (found.clean, found.noisy)))
        bias: dict[str, np.ndarray] = {}
        for share in (1, 0.5):
            noisy = self._flipped(-np.expm1(-share * SPOILED_BITS * self.exposure) / 2)
            for name, change in _change(read, self.ideal, noisy).items():
                is_sum = are_sums or facts_of(name).of_profile is not None
                if is_sum == (share < 1):
                    bias[name] = change
        return bias

    def _flipped(self, chances: np.ndarray) -> Tally:
        ideal = self.ideal
        counts = ideal.counts * np.ceil(_LEAST_SHOTS / ideal.counts.sum())
        return Tally(ideal.packed, counts, ideal.width).flipped(chances, np.random.default_rng(0))


def _as_shots(bits: np.ndarray, chances: np.ndarray) -> Tally:
    seen = chances > 1e-12
    packed = np.packbits(bits[seen], axis=1, bitorder="little")
    return Tally(packed, _LEAST_SHOTS * chances[seen], bits.shape[1])


def _change(read: Read, clean: Tally, noisy: Tally) -> dict[str, np.ndarray]:
    before = read(clean)
    after = read(noisy)
    return {name: after[name] - before[name] for name in before if name in after}
