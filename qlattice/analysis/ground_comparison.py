"""A ground-state circuit against quantum Monte Carlo and exact diagonalisation.

The shots agree only if their plain differences from the ground state pass. If not, two questions
find the cause: do the shots match the ideal circuit, and does that circuit match the ground state?
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from qlattice.analysis.result import Compared, Findings, Scalar, Verdict
from qlattice.analysis.verdict import (
    SIDES,
    Check,
    agreement,
    compared,
    least_noise,
    limit_for,
    plain_checks,
)
from qlattice.classical.statistics import MIN_EFFECTIVE_SAMPLES, Estimate
from qlattice.display import with_error

ENERGY_ROUNDING = 1e-6
"""Relative. Some simulators work in single precision."""
# In the verdict's text. The table has them all.
_MOST_LISTED = 12


def relative_to(difference: float, energy: float) -> float:
    """A difference of energies, as a share of the ground-state energy."""
    return difference / max(abs(energy), 1e-9)


@dataclass(frozen=True)
class GroundStateSides:
    """What each method gives, by observable."""

    shots: Mapping[str, Estimate]
    effective_shots: float
    main_observables: tuple[str, ...]
    monte_carlo: Mapping[str, Estimate]
    exact: Mapping[str, Estimate]
    """Empty where exact diagonalisation is out of reach."""
    circuit: Mapping[str, Scalar]
    """The ideal circuit's values, by component."""
    tuning_errors: Mapping[str, Scalar]
    """The circuit less the ground state as the tuner found it, for where ``circuit`` is empty."""


def compare_with_ground_state(
    sides: GroundStateSides, energy_tolerance: float, doubts: list[str]
) -> Findings:
    """``doubts`` are any reasons why no verdict can be given."""
    entries = {}
    for name, estimate in sides.shots.items():
        sampled = sides.monte_carlo[name]
        exact = sides.exact[name].mean if sides.exact else None
        is_main = name in sides.main_observables
        for label, entry in compared(
            name, estimate, sampled, exact, sides.effective_shots, is_main
        ):
            if not sampled.converged:
                entry.monte_carlo_converged = False
                entry.standard_errors["monte_carlo"] = None
            _add_circuit(entry, label, sides)
            entries[label] = entry
    if sides.effective_shots < MIN_EFFECTIVE_SAMPLES:
        doubts = [*doubts, "there are too few valid shots"]
    verdict = _Judge(entries, energy_tolerance).verdict(doubts)
    return Findings(comparison=entries, distances={}, volume_distribution={}, verdict=verdict)


def _ground_state(entry: Compared) -> Scalar:
    """The best value that is known."""
    return entry.monte_carlo if entry.exact is None else Scalar(mean=entry.exact, error=0.0)


def _add_circuit(entry: Compared, label: str, sides: GroundStateSides) -> None:
    ground = _ground_state(entry)
    if label in sides.circuit:
        circuit = sides.circuit[label]
        entry.circuit_error = circuit.less(ground)
    elif label in sides.tuning_errors:
        entry.circuit_error = excess = sides.tuning_errors[label]
        error = math.hypot(ground.error, excess.error)
        circuit = Scalar(mean=ground.mean + excess.mean, error=error)
    else:
        return
    difference = entry.quantum.less(circuit)
    noise = max(difference.error, least_noise(sides.effective_shots))
    entry.standard_errors_from_circuit = difference.mean / noise


class _Judge:
    def __init__(self, entries: dict[str, Compared], energy_tolerance: float) -> None:
        self.entries = entries
        self.energy_tolerance = energy_tolerance
        self.checks = plain_checks(entries)
        self.limit = limit_for(max(1, len(self.checks)))
        self.worst = max(self.checks, default=Check(0.0, "", ""))
        self.worst_of_shots = max(
            Check(abs(entry.standard_errors_from_circuit or 0), name, "the ideal circuit")
            for name, entry in entries.items()
        )
        self.shots_match = self.worst_of_shots.standard_errors <= self.limit

        energy = entries["energy"]
        assert energy.circuit_error
        ground = _ground_state(energy).mean
        self.energy_excess = relative_to(energy.circuit_error.mean, ground)
        doubt = self.limit * relative_to(energy.circuit_error.error, ground) + ENERGY_ROUNDING
        self.is_below = self.energy_excess < -doubt
        self.is_within_tolerance = not self.is_below and self.energy_excess <= energy_tolerance

    def verdict(self, doubts: list[str]) -> Verdict:
        worst_of_sampler = self._worst_of_monte_carlo()
        sampler_is_off = worst_of_sampler.standard_errors > self.limit
        passes = self.worst.standard_errors <= self.limit
        faults = {
            "shots": not self.shots_match,
            "circuit": not self.is_within_tolerance,
            "monte_carlo": sampler_is_off,
        }
        if doubts:
            outcome = "inconclusive"
            sentences = [f"There is no verdict, because {' and '.join(doubts)}."]
        elif passes and self.shots_match:
            outcome = "agree"
            sentences = [agreement(self.worst, self.limit)]
        elif not any(faults.values()):
            outcome = "approximate"
            sentences = [f"The result is approximate: {self._list_of_off()}."]
        else:
            outcome = "disagree"
            worst = self.worst_of_shots if passes else self.worst
            sentences = [f"They disagree: {worst}, and the limit is {self.limit:.1f}."]
            if sampler_is_off:
                sentences.append(f"Monte Carlo is at fault: its {worst_of_sampler}.")
        blames = outcome == "disagree"
        sentences.append(self._about_the_shots(blames))
        has_reference = self.entries["energy"].exact is not None or (
            self.entries["energy"].monte_carlo_converged
        )
        if has_reference:
            sentences.append(self._about_the_circuit(blames))
        return Verdict(
            outcome=outcome,
            text=" ".join(sentences),
            largest_standard_errors=self.worst.standard_errors,
            limit=self.limit,
            shots_match_circuit=self.shots_match,
            circuit_within_tolerance=self.is_within_tolerance if has_reference else None,
            at_fault=[side for side, is_at_fault in faults.items() if blames and is_at_fault],
            off=self._off(),
        )

    def _worst_of_monte_carlo(self) -> Check:
        """Against the exact values, among the differences that are large enough to matter."""
        checks = [Check(0.0, "", "")]
        for name, entry in self.entries.items():
            if entry.exact is not None and entry.monte_carlo_converged:
                noise = max(entry.monte_carlo.error, entry.quantum.error / 4, ENERGY_ROUNDING)
                standard_errors = abs(entry.monte_carlo.mean - entry.exact) / noise
                checks.append(Check(standard_errors, name, SIDES["exact"]))
        return max(checks)

    def _off(self) -> dict[str, Scalar]:
        names = {check.name for check in self.checks if check.standard_errors > self.limit}
        return {
            name: entry.quantum.less(_ground_state(entry))
            for name, entry in self.entries.items()
            if name in names
        }

    def _list_of_off(self) -> str:
        sizes = [f"{name} by {with_error(x.mean, x.error)}" for name, x in self._off().items()]
        text = f"the shots miss the ground state in {', '.join(sizes[:_MOST_LISTED])}"
        if len(sizes) > _MOST_LISTED:
            text += f", and in {len(sizes) - _MOST_LISTED} more that the table shows"
        return text

    def _about_the_shots(self, blames: bool) -> str:
        if self.shots_match:
            return "The shots match the ideal circuit."
        subject = "The shots are at fault" if blames else "The shots miss the ideal circuit"
        return f"{subject}: {self.worst_of_shots}."

    def _about_the_circuit(self, blames: bool) -> str:
        size = f"{100 * abs(self.energy_excess):.2g}%"
        if abs(self.energy_excess) >= 0.1:
            size = f"{abs(self.energy_excess):,.0%}"
        if self.is_below:
            finding = (
                f"{size} below the ground state's, so it has left the arrays that the moves reach"
            )
        else:
            relation = "within" if self.is_within_tolerance else "past"
            finding = (
                f"{size} from the ground state's, "
                f"which is {relation} the tolerance of {100 * self.energy_tolerance:g}%"
            )
        if blames and not self.is_within_tolerance:
            return f"The circuit is at fault: its energy is {finding}."
        return f"The circuit's energy is {finding}."
