"""What a dry run prints."""

from __future__ import annotations

from qlattice.display import Table, wrapped
from qlattice.experiments.runs.preview import Preview
from qlattice.report.tables import cost_table
from qlattice.resources import in_gigabytes, in_words

# With more, only the deepest is listed.
_MOST_CIRCUITS = 16


def _outlook(plan: Preview) -> list[str]:
    if plan.refusal:
        return [f"It would be refused: {plan.refusal}.", plan.advice or "", *plan.estimates]
    lines = ["It would run."]
    forecast = plan.forecast
    if forecast:
        lines.append(
            f"Forecast: about {in_words(forecast.seconds)} and "
            f"{in_gigabytes(forecast.memory_bytes)}. Method: {forecast.method.replace('_', ' ')}."
        )
    phases = [f"{name} {in_words(x)}" for name, x in plan.phases.items() if x >= 1]
    if phases:
        lines.append(f"Estimates for this machine: {', '.join(phases)}.")
    return [*lines, (forecast and forecast.remark) or "", plan.advice or "", *plan.estimates]


def _on_the_device(plan: Preview) -> list[str]:
    lines = [f"Backend: {plan.backend}. Shots for each circuit: {plan.shots:,}."]
    if plan.instance:
        lines.append(f"Instance: {plan.instance}. Jobs: {plan.jobs}.")
    if plan.device_seconds:
        lines.append(f"Estimated device time: {plan.device_seconds:,.1f} s.")
    choices = {
        "extrapolation": plan.device_seconds_by_extrapolation,
        "rescaling": plan.device_seconds_by_rescaling,
    }
    for name, ways in choices.items():
        if ways:
            lines.append(
                f"That is {ways['on']:,.1f} s with noise {name}, and {ways['off']:,.1f} s without."
            )
    if plan.gate_bias:
        biases = ", ".join(f"{name} {bias:+.2g}" for name, bias in plan.gate_bias.items())
        lines.append(f"Forecast of the bias from gate errors, before any extrapolation: {biases}.")
    return lines


def dry_run_text(plan: Preview, verbose: bool) -> list[str | Table]:
    """The outlook, and then the costs."""
    parts: list[str | Table] = [wrapped(*_outlook(plan))]
    circuits = plan.circuits
    if circuits:
        parts.append(wrapped(*_on_the_device(plan)))
        if len(circuits) > _MOST_CIRCUITS and not verbose:
            parts.append(f"There are {len(circuits)} circuits, and --verbose lists them all.")
            circuits = dict([max(circuits.items(), key=lambda x: x[1].two_qubit_gates)])
        parts.append(cost_table(circuits, plan.noisy))
    return [*parts, "Nothing was submitted."]
