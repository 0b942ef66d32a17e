"""Differences in standard errors, and the limit past which they count."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from qlattice.analysis.result import Compared, Distance, Scalar, Verdict, components
from qlattice.classical.statistics import UNSEEN_EVENTS, Estimate

FALSE_ALARM = 1e-3
"""The chance that a correct run is called a disagreement, shared among all the checks."""
SIDES = {"monte_carlo": "Monte Carlo", "exact": "the exact solution"}
# A distance has a longer upper tail than a normal variable.
_DISTANCE_TAIL = 1.3


@dataclass(frozen=True, order=True)
class Check:
    """One difference that is judged. The worst is the largest."""

    standard_errors: float
    name: str
    side: str

    def __str__(self) -> str:
        return f"{self.name} is {self.standard_errors:,.1f} standard errors from {self.side}"


def limit_for(checks: int) -> float:
    """In standard errors."""
    return -float(ndtri(FALSE_ALARM / 2 / checks))


def least_noise(effective_shots: float) -> float:
    """An event too rare to have shown up leaves no spread, but is still uncertain."""
    return UNSEEN_EVENTS / max(effective_shots, 1)


def compared(
    name: str,
    quantum: Estimate,
    classical: Estimate,
    exact: Any,
    effective_shots: float,
    is_main: bool,
) -> Iterator[tuple[str, Compared]]:
    """Each component of an observable. ``exact`` is None where it is not known.

    ``is_main`` says that it is one of the encoding's main observables, which have no rare entries.
    """
    least: Any = least_noise(effective_shots)
    if not is_main:
        # A table has many rare entries, and Monte Carlo knows their spread.
        expected = classical.error * np.sqrt(classical.effective_samples / max(effective_shots, 1))
        least = np.maximum(least, expected)
    fields = (quantum.mean, quantum.error, classical.mean, classical.error, exact, least)
    for label, (mean, error, mc_mean, mc_error, value, floor) in components(name, *fields):
        noise = max(error, floor)
        entry = Compared(
            quantum=Scalar(mean=mean, error=error),
            monte_carlo=Scalar(mean=mc_mean, error=mc_error),
            exact=value,
            standard_errors={
                "monte_carlo": (mean - mc_mean) / math.hypot(noise, mc_error),
                "exact": None if value is None else (mean - value) / noise,
            },
        )
        yield label, entry


def plain_checks(entries: Mapping[str, Compared]) -> list[Check]:
    """Of the shots against each classical value."""
    return [
        Check(abs(standard_errors), name, SIDES[side])
        for name, entry in entries.items()
        for side, standard_errors in entry.standard_errors.items()
        if standard_errors is not None
    ]


def verdict_of(
    entries: Mapping[str, Compared], distances: Mapping[str, Mapping[str, Distance]], enough: bool
) -> Verdict:
    """For shots that should be CDT. ``enough`` says that every side has converged."""
    checks = plain_checks(entries)
    for over, by_side in distances.items():
        for side, found in by_side.items():
            spread = _DISTANCE_TAIL * found.shot_noise_spread + 1e-9
            excess = (found.distance - found.shot_noise) / spread
            checks.append(Check(excess, f"the distribution over {over}", SIDES[side]))
    limit = limit_for(len(checks))
    worst = max(checks)
    if not enough:
        outcome = "inconclusive"
        text = (
            "There are too few effective samples to tell, or a chain has not converged; take more."
        )
    elif worst.standard_errors > limit:
        outcome = "disagree"
        text = f"They disagree: {worst}, and the limit is {limit:.1f}."
    else:
        outcome = "agree"
        text = agreement(worst, limit)
    return Verdict(
        outcome=outcome, text=text, largest_standard_errors=worst.standard_errors, limit=limit
    )


def agreement(worst: Check, limit: float) -> str:
    """The sentence for the outcome "agree"."""
    return (
        f"They agree: the largest difference is {worst.standard_errors:.1f} standard errors, "
        f"and the limit is {limit:.1f}."
    )
