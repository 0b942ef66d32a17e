"""Whether noisy shots still hold enough of the ideal circuit to extrapolate back to it.

Shots that are pure noise do not change when the noise is amplified, and so look like shots with no
noise at all. A calibration can tell the two apart, but it may be missing or stale. The shots can
tell too, in two ways: their bits lose contrast, and they break rules that the ideal circuit keeps.
"""

from __future__ import annotations

import numpy as np

from qlattice.analysis.extrapolation import extrapolate
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.tally import Draws, Tally

LEAST_SIGNAL = 0.4
"""The share of a local observable that must survive the circuit; see docs/hardware.md."""
_SURE_SIGMAS = 3.0
# On long slices the share of empty ones rises and falls again with the noise, but stays below this.
_NOTABLE_SHARE = 0.05


def has_signal(rules: ShotRules, scaled: list[Tally], calibrated: float | None) -> bool:
    """Whether something shows that there is a signal, and nothing shows that there is none.

    Args:
        rules: Those of the shots.
        scaled: The shots at one, three and five times the noise.
        calibrated: The signal that the device's calibration forecasts, if there is one.
    """
    signals = [x for x in (calibrated, _signal_of_contrast(*scaled[:2])) if x is not None]
    if not signals or min(signals) < LEAST_SIGNAL:
        return False
    return rules.may_empty or _recovers_the_rules(rules, scaled)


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


def _recovers_the_rules(rules: ShotRules, scaled: list[Tally]) -> bool:
    """Whether the share of shots that break a rule extrapolates to its ideal value, which is 0."""
    rng = np.random.default_rng(0)

    def draws(tally: Tally) -> Draws:
        is_broken = rules.packed_ensemble(tally.packed, tally.counts).geometry_of_shot < 0
        return tally.draws(lambda counts, _: {"share": counts @ is_broken / counts.sum()}, rng)

    series = [draws(tally) for tally in scaled]
    if series[0]["share"][0] <= _NOTABLE_SHARE:
        return True
    share = extrapolate(series, scaled[0].counts.sum()).get("share")
    return share is not None and share.mean <= max(_NOTABLE_SHARE, _SURE_SIGMAS * share.error)
