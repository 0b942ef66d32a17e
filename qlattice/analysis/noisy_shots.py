"""The shots of one circuit, with those of the circuits that measure its noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit

from qlattice.analysis.bias_forecast import BiasForecast, ResetForecast
from qlattice.analysis.readout import Readout
from qlattice.analysis.rules import Preparation, ShotRules
from qlattice.analysis.signal import usable_signal, with_the_echo
from qlattice.analysis.spin_means import Echoed, Measured
from qlattice.analysis.tally import Tally
from qlattice.backends.plan import NOISE_SCALES, READOUT_LABELS, echo_label, folded_label
from qlattice.backends.store import BatchStore
from qlattice.errors import InputError
from qlattice.simulation.samples import Sample


class NoisyShots:
    """One circuit of a batch. On a noiseless backend it has only its ``tally``."""

    def __init__(self, store: BatchStore, label: str) -> None:
        self.store = store
        self.label = label
        self.warnings: list[str] = []
        self.tally = self._tally_of(label)
        self.rng = np.random.default_rng(0)
        self.exposure = store.plan.exposures.get(label)
        self.reset_errors = store.plan.reset_errors.get(label)
        self.readout = self._calibrated_readout() if READOUT_LABELS[0] in store.counts else None

    def _tally_of(self, label: str) -> Tally:
        return Tally.of(self.store.counts[label], self.store.groups.get(label, ()))

    def _calibrated_readout(self) -> Readout | None:
        costs = self.store.plan.circuits
        calibrated_qubits = costs[READOUT_LABELS[0]].layout
        bits = [calibrated_qubits.index(qubit) for qubit in costs[self.label].layout]
        zeros, ones = map(self._tally_of, READOUT_LABELS)
        try:
            return Readout.from_shots(zeros, ones, bits)
        except InputError as error:
            self.warnings.append(f"Readout errors were not corrected: {error}.")
            return None

    @property
    def is_folded(self) -> bool:
        """Whether it was also run with its noise amplified."""
        return folded_label(self.label, NOISE_SCALES[0]) in self.store.counts

    @property
    def echo_power(self) -> float | None:
        """Its errors over those of its echo; None if it has no echo."""
        return self.store.plan.echo_powers.get(self.label)

    def with_echo(self, preparation: Preparation, uses_folds: bool) -> Echoed:
        """Its own shots, with those of its echo, of the start of a quench, and of any folds."""
        costs = self.store.plan.circuits
        gates = costs[self.label].two_qubit_gates
        start_label = preparation.label or self.label
        start = None if start_label == self.label else NoisyShots(self.store, start_label)
        echoed_start = None
        if start and start.echo_power and preparation.exact_values:
            echoed_start = start._with_echo_and_folds(uses_folds=False)
        return replace(
            self._with_echo_and_folds(uses_folds),
            gates=gates,
            preparation=preparation,
            start=Measured(start.tally, start.readout) if start else None,
            echoed_start=echoed_start,
            share_of_the_start=min(costs[start_label].two_qubit_gates / max(gates, 1), 1),
        )

    def _measured(self, label: str) -> Measured:
        other = NoisyShots(self.store, label)
        return Measured(other.tally, other.readout)

    def _with_echo_and_folds(self, uses_folds: bool) -> Echoed:
        echo = NoisyShots(self.store, echo_label(self.label))
        power = self.echo_power or 1.0
        if not (self.readout and echo.readout):
            # The echo then holds the readout errors too, and folds do not amplify those.
            own = Measured(self.tally, None)
            return Echoed(own, Measured(echo.tally, None), power, exposure=self.exposure)
        folds = {
            scale: Measured(self._tally_of(folded_label(self.label, scale)), self.readout)
            for scale in NOISE_SCALES
            if uses_folds and self.is_folded
        }
        own = Measured(self.tally, self.readout)
        return Echoed(own, Measured(echo.tally, echo.readout), power, folds, self.exposure)

    def signal(self, rules: ShotRules) -> float | None:
        """The share of the ideal circuit that is left; None if too little to extrapolate to."""
        # Its own generator keeps the random numbers of the estimates apart from this check.
        tallies = self._scaled(self.readout, np.random.default_rng(0))
        signal = usable_signal(rules, tallies, self.store.plan.circuits[self.label].signal)
        if not (signal and self.echo_power):
            return signal
        echo = self._measured(echo_label(self.label)).moments(np.random.default_rng(0))[0]
        return with_the_echo(signal, echo.as_factors(self.echo_power).singles)

    def _cleanest(self, ideal: Sample | None) -> Tally:
        """The circuit's ideal shots if they are known, and else the noisy ones."""
        return Tally.of(ideal.counts) if ideal else self.tally

    def forecast(self, circuit: QuantumCircuit, ideal: Sample | None) -> BiasForecast:
        """Of its gate errors. ``circuit`` is not yet compiled."""
        return BiasForecast(circuit, self._cleanest(ideal), self.exposure or [])

    def reset_forecast(self, circuit: QuantumCircuit, ideal: Sample | None) -> ResetForecast:
        """Of its reset errors, which the device must have published."""
        return ResetForecast(circuit, self._cleanest(ideal), self.reset_errors or [])

    @property
    def readout_errors(self) -> np.ndarray:
        """[value, bit]: as measured in this run, or else the median of the device's calibration."""
        if self.readout:
            return self.readout.flips
        known = self.store.plan.calibration.get("measure_error")
        return np.full((2, self.tally.width), known.median if known else 0.0)

    def scaled(self, readout_too: bool) -> list[Tally]:
        """The shots at each scale of the noise. Readout errors are scaled up here, if asked."""
        return self._scaled(self.readout if readout_too else None, self.rng)

    def _scaled(self, readout: Readout | None, rng: np.random.Generator) -> list[Tally]:
        tallies = [self.tally]
        for scale in NOISE_SCALES:
            tally = self._tally_of(folded_label(self.label, scale))
            tallies.append(readout.repeated(tally, scale - 1, rng) if readout else tally)
        return tallies
