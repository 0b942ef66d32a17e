"""The errors that the bar of an extrapolated or a rescaled number does not hold."""

from __future__ import annotations

from dataclasses import dataclass

COHERENT_ERRORS = "coherent errors"
"""The inverse of a gate undoes its over-rotation too, so neither folds nor an echo show that."""
RELAXATION = "relaxation"
"""It pulls each bit toward 0, which is no shrinking until it is twirled."""
RESET_ERRORS = "reset errors"
"""A qubit that starts in 1 passes for a wrong reading, in the calibration and in an echo alike.

Folds do not amplify it. But in the circuit itself it spreads, which a wrong reading does not.
"""
READOUT_ERRORS = "readout errors"
"""Folds do not amplify those, so only an echo or a calibration of the readout shows them."""


@dataclass(frozen=True)
class Precautions:
    """What was done about each of those errors, for one number."""

    is_twirled: bool
    is_calibrated: bool
    holds_resets: bool

    def left_out(self, stage: str) -> str | None:
        """The names of what the stage "extrapolated" or "rescaled" then leaves out, if anything."""
        is_extrapolated = stage == "extrapolated"
        is_left_out = {
            COHERENT_ERRORS: is_extrapolated or not self.is_twirled,
            RELAXATION: not is_extrapolated and not self.is_twirled,
            RESET_ERRORS: not self.holds_resets,
            READOUT_ERRORS: is_extrapolated and not self.is_calibrated,
        }
        return ", ".join(name for name, is_out in is_left_out.items() if is_out) or None
