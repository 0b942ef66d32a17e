"""Whether noisy shots still hold enough of the ideal circuit to extrapolate back to it.

Shots that are pure noise do not change when the noise is amplified, and so look like shots with no
noise at all. A calibration can tell the two apart, but it may be missing or stale. The shots can
tell too, in two ways: their bits lose contrast, and they break rules that the ideal circuit keeps.
Both can miss a few qubits that are pure noise, as beside a coupler that has gone bad. An echo shows
those.
"""

from __future__ import annotations

import numpy as np

from qlattice.analysis.rules import ShotRules
from qlattice.analysis.tally import Tally

LEAST_SIGNAL = 0.4
"""The share of a local observable that must survive the circuit; see docs/hardware.md."""
# A contrast counts only if it is this many errors above 0.
_SURE_SIGMAS = 3.0
# On long slices the share of empty ones rises and falls again with the noise, but stays below this.
_NOTABLE_SHARE = 0.05
# The losses of an echo's spins are averaged in this power, since the worst hide most of the bias.
# It was set on 127 simulated circuits whose couplers had drifted from the calibration.
_POWER_OF_THE_LOSSES = 6
# An echo loses more than its circuit, so it may show less signal than the other estimates must.
_LEAST_SIGNAL_OF_AN_ECHO = 0.25


def usable_signal(rules: ShotRules, scaled: list[Tally], calibrated: float | None) -> float | None:
    """The likely signal; None if nothing shows that there is one, or anything that it is too weak.

    Args:
        rules: Those of the shots.
        scaled: The shots at one, three and five times the noise.
        calibrated: The signal that the device's calibration forecasts, if there is one.
    """
    if rules.detects_every_flip:
        of_rules: float | None = _signal_of_ones(scaled[0], rules.encoding.ones or 0)
    else:
        of_rules = _signal_of_rules(rules, scaled)
    if of_rules is not None and of_rules < LEAST_SIGNAL:
        return None
    # The rules can take a strong signal for a weaker one, so they give its size only if they must.
    estimates = (calibrated, _signal_of_contrast(*scaled[:2]))
    likely = min((signal for signal in estimates if signal is not None), default=of_rules or 0.0)
    return likely if likely >= LEAST_SIGNAL else None


def with_the_echo(signal: float, factors: np.ndarray) -> float | None:
    """The signal, if each spin has shrunk by these factors in an echo; None if it is too weak."""
    losses = (1 - factors).clip(0, 1)
    of_the_echo = 1 - float(np.mean(losses**_POWER_OF_THE_LOSSES)) ** (1 / _POWER_OF_THE_LOSSES)
    return min(signal, of_the_echo) if of_the_echo >= _LEAST_SIGNAL_OF_AN_ECHO else None


def _contrast(tally: Tally) -> tuple[float, float]:
    """The sum of ⟨Z⟩² over the bits, without the part that shot noise adds; and its error."""
    shots = tally.counts.sum()
    means = 1 - 2 * (tally.counts @ tally.bits) / shots
    variances = (1 - means**2) / shots
    error = np.sqrt(np.sum(4 * means**2 * variances + 2 * variances**2))
    return float(np.sum(means**2 - variances)), float(error)


def _signal_of_contrast(once: Tally, thrice: Tally) -> float | None:
    """Each ⟨Z⟩ falls by the signal twice over between the two. None, if there is no contrast."""
    contrast, error = _contrast(once)
    if contrast <= _SURE_SIGMAS * error:
        return None
    weaker, its_error = _contrast(thrice)
    return (max(weaker, its_error) / contrast) ** (1 / 4)


def _signal_of_ones(tally: Tally, ones: int) -> float:
    """If each ⟨Z⟩ falls by s, the number of ones gains the variance (1 − s²) / 4 for each bit."""
    excess = tally.bits.sum(axis=1, dtype=float) - ones
    variance = tally.counts @ excess**2 / tally.counts.sum()
    return float(np.sqrt(max(0.0, 1 - 4 * variance / tally.width)))


def _signal_of_rules(rules: ShotRules, scaled: list[Tally]) -> float | None:
    """The share of shots that break a rule starts from 0. This much of its rise is to come."""
    shares = [rules.packed_ensemble(tally.packed, tally.counts).discarded_share for tally in scaled]
    if rules.may_be_invalid or shares[0] <= _NOTABLE_SHARE:
        return None
    return 1 - shares[0] / max(shares)
