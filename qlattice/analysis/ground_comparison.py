"""A ground-state circuit against quantum Monte Carlo and exact diagonalisation.

A short circuit is not the ground state, and enough shots would always show that. So each observable
may differ by the error that was found when the circuit was tuned. That was recorded beforehand, and
from another reference, so it excuses neither a wrong circuit nor a wrong Monte Carlo.
"""

from __future__ import annotations

import math

from qlattice.analysis.comparison import verdict_of
from qlattice.analysis.result import Compared, Result, Scalar, Verdict


def compare_with_ground_state(
    result: Result,
    quantum: dict[str, Scalar],
    monte_carlo: dict[str, Scalar],
    exact: dict[str, Scalar],
    circuit_errors: dict[str, Scalar],
    enough: bool,
) -> None:
    """Fill in the comparison and the verdict."""
    entries = {}
    for name, value in quantum.items():
        own = circuit_errors.get(name)
        # An event too rare to have shown up leaves no spread, but is still uncertain.
        noise = max(value.error, 3 / result.ensemble.shots if result.ensemble else 0)
        sigmas: dict[str, float | None] = {"exact": None, "monte_carlo": None}
        for side, other in (("monte_carlo", monte_carlo[name]), ("exact", exact.get(name))):
            if other and own:
                difference, (low, high) = value.mean - other.mean, sorted((0.0, own.mean))
                sigmas[side] = (difference - min(max(difference, low), high)) / math.hypot(
                    noise, other.error, own.error
                )
        entries[name] = Compared(
            quantum=value,
            monte_carlo=monte_carlo[name],
            exact=exact[name].mean if exact else None,
            standard_errors=sigmas,
            circuit_error=own,
        )
    result.comparison, result.distances, result.volume_distribution = entries, {}, {}
    result.verdict = Verdict(
        **verdict_of({name: x.to_dict() for name, x in entries.items()}, {}, enough)
    )
    share = circuit_errors["energy"].mean / max(abs(monte_carlo["energy"].mean), 1e-9)
    result.verdict.text += (
        " Only what exceeds the circuit's own error counts as a difference; "
        f"that error is {share:.2%} in the energy."
    )
    if quantum.keys() - circuit_errors:
        result.verdict.text += (
            " The chosen observables are not judged: the circuit's own error in them is not known."
        )
