"""Which errors of a run were checked, and how."""

from __future__ import annotations

import numpy as np

from qlattice.analysis.left_out import RESET_ERRORS
from qlattice.analysis.reading import UNKNOWN_TRUNCATION
from qlattice.analysis.result import ErrorCheck, Quote, Result, Stage, Value, stages_to_quote
from qlattice.classical.observables import STATE_OBSERVABLES

_ADVICE = {
    "kept": "Quote the valid shots{}, and say that the bars leave out gate and readout errors.",
    "mitigated": "Quote the stage mitigated{}, and say that the bars leave out gate errors.",
    "extrapolated": "Quote the stage extrapolated{}. Its bars hold the shot noise and the error of "
    "the extrapolation. They leave out coherent errors, such as over-rotations, which the folds do "
    "not amplify.",
    "rescaled": "Quote the stage rescaled{}. Its bars hold the shot noise and an allowance for its "
    "own bias. Without twirling they leave out coherent errors, which an echo undoes, and "
    "relaxation, which pulls each bit toward 0.",
}
_WITHOUT_RESETS = (
    "The bars leave out reset errors, by which a qubit starts in 1; they matter most in a shallow "
    "circuit that makes a ground state."
)
_WITH_RESETS = (
    "Extrapolated and rescaled bars hold a classical forecast of the reset errors that the device "
    "publishes."
)


def _spread(value: Value) -> np.ndarray:
    return np.hypot(value.error, value.truncation_error or 0)


def _best(stages: dict[str, Stage]) -> Stage:
    """The circuit's values with as little noise as they can be had."""
    quoted = stages_to_quote(stages)
    ideal = stages.get("ideal", {})
    if ideal.keys() - STATE_OBSERVABLES:
        return ideal
    return {name: stages[stage][name] for name, stage in quoted.items()}


def trotter_errors(stages: dict[str, Stage], halved: dict[str, Stage] | None, order: int) -> Stage:
    """Against exact evolution if that is known; else from steps of half the length.

    Halving the steps removes all but 2^-order of the error, once that is small.
    """
    if "exact" in stages and "ideal" in stages:
        return differences(stages["ideal"], stages["exact"])
    if halved:
        return differences(_best(stages), _best(halved), factor=1 / (1 - 0.5**order))
    return {}


def differences(stage: Stage, other: Stage, factor: float = 1.0) -> Stage:
    """The first less the second, times the factor, for the observables that both have."""
    return {
        name: Value.model_validate(
            {
                "mean": factor * np.subtract(value.mean, other[name].mean),
                "error": factor * np.hypot(_spread(value), _spread(other[name])),
            }
        )
        for name, value in stage.items()
        # A truncation of unknown size cannot be told from the Trotter error.
        if name in other and UNKNOWN_TRUNCATION not in (value.leaves_out, other[name].leaves_out)
    }


def quench_checks(result: Result, halved: bool) -> dict[str, ErrorCheck]:
    assert result.backend
    backend = result.backend
    stages = result.snapshots[-1].observables
    checks = {"shot noise": (True, "It is the error bar.")}
    if "exact" in stages:
        checks["Trotter steps"] = (
            True,
            "Against exact evolution, which is classical. Not in the bar.",
        )
    elif halved:
        checks["Trotter steps"] = True, "Estimated from steps of half the length. Not in the bar."
    else:
        checks["Trotter steps"] = False, "No exact evolution is in reach; set check_trotter = true."
    if result.tuning:
        is_known = bool(result.snapshots[-1].preparation_errors)
        checks["preparation"] = (
            is_known,
            "Against exact evolution of the true ground state. Not in the bar."
            if is_known
            else "It is known only at time 0, and can grow; compare with a lower start_tolerance.",
        )
    if backend.unsettled is not None:
        text = (
            "The observables had not settled, so the size of this error is not known."
            if backend.unsettled
            else "The change since half the bond dimension, shown beside the bar."
        )
        checks["truncation"] = not backend.unsettled, text
    elif backend.discarded_weight is not None:
        is_exact = backend.discarded_weight < 1e-10
        checks["truncation"] = (
            is_exact,
            "Nothing was discarded."
            if is_exact
            else "Only the discarded weight is known; use the backend mps.",
        )
    if backend.noisy:
        known = "ideal" in stages
        checks["device noise"] = (
            known,
            "Against the ideal circuit, which is simulated classically."
            if known
            else "The ideal circuit is out of reach.",
        )
    return {
        name: ErrorCheck(checked=checked, text=text) for name, (checked, text) in checks.items()
    }


def stage_to_quote(result: Result) -> Quote:
    """For each observable, the best stage that the deepest circuit has."""
    last = result.snapshots[-1] if result.snapshots else result.ensemble
    stages = last.observables if last else {}
    quoted = stages_to_quote(stages)
    names_by_stage: dict[str, list[str]] = {}
    for name, stage in quoted.items():
        names_by_stage.setdefault(stage, []).append(name)
    sentences = []
    for stage in reversed(_ADVICE):
        if stage in names_by_stage or (stage == "kept" and not quoted):
            which = f" for {', '.join(names_by_stage[stage])}" if len(names_by_stage) > 1 else ""
            sentences.append(_ADVICE[stage].format(which))
    if (
        "extrapolated" in names_by_stage
        and result.backend
        and not result.backend.readout_calibrated
    ):
        sentences.append("Readout errors were not extrapolated.")
    if "extrapolated" in names_by_stage and "rescaled" not in stages:
        sentences.append(
            "With no rescaled value to check them, the extrapolated bars can be far too small if a "
            "coupler has gone bad since the calibration."
        )
    if {"extrapolated", "rescaled"} & set(names_by_stage):
        omits_resets = any(stages[x][name].omits(RESET_ERRORS) for name, x in quoted.items())
        sentences.append(_WITHOUT_RESETS if omits_resets else _WITH_RESETS)
        if result.snapshots:
            sentences.append("A circuit with no two-qubit gate needs no correction for gates.")
    leading = next((name for name in quoted if name not in STATE_OBSERVABLES), None)
    return Quote(
        stage=quoted.get(leading or "", "kept"), text=" ".join(sentences), by_observable=quoted
    )
