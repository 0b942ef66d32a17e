"""What the energies of a quench's snapshots say together: a miss, their drift and their excess."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qlattice.analysis.reading import Shots
from qlattice.analysis.result import ErrorCheck, Scalar, Snapshot, Value, stages_to_quote
from qlattice.classical.observables import ENERGY, EXCESS_ENERGY
from qlattice.display import shift

_UNCHECKED = (
    "The ideal energy of this start is out of reach, and rescaling needs it to judge a sum of "
    "spacetimes, so no rescaled energy is given; use fewer spacetimes, or noise extrapolation."
)


def allow_for_the_start(readings: Sequence[Shots]) -> list[str]:
    """Put the miss of the rescaled energy at time 0 into its bar at all times; and return warnings.

    One error in making a sum of words or arrays can flip many bits, or move weight from one to
    another. An echo misjudges that, and evolution then keeps the wrong energy.
    """
    stages = readings[0].stage_values()
    rescaled = stages.get("rescaled", {}).get(ENERGY)
    if rescaled is None:
        return []
    ideal = stages.get("ideal", {}).get(ENERGY)
    if ideal is None:
        for shots in readings:
            shots.withdraw("rescaled", ENERGY)
        return [_UNCHECKED]
    miss = _scalar(rescaled).less(_scalar(ideal))
    for shots in readings:
        shots.widen("rescaled", ENERGY, miss.mean)
    return []


def _scalar(value: Value) -> Scalar:
    error = np.hypot(value.error, value.truncation_error or 0)
    return Scalar.model_validate({"mean": value.mean, "error": error})


def _energies(snapshot: Snapshot) -> dict[str, Scalar]:
    """Of the shots' best stage, and of the ideal circuit, where there are any."""
    stages = snapshot.observables
    sources = {"shots": stages_to_quote(stages).get(ENERGY, ""), "ideal": "ideal"}
    return {
        source: _scalar(stages[stage][ENERGY])
        for source, stage in sources.items()
        if ENERGY in stages.get(stage, {})
    }


def energy_drift(snapshots: list[Snapshot]) -> dict[str, Scalar]:
    """The last energy less the first, for the "shots" and for the "ideal" circuit."""
    first = _energies(snapshots[0])
    last = _energies(snapshots[-1])
    return {source: last[source].less(first[source]) for source in last if source in first}


def drift_check(drift: dict[str, Scalar]) -> ErrorCheck:
    """The ideal circuit drifts by its steps alone, and the shots by any noise too."""
    subjects = {"shots": "in the shots", "ideal": "in the ideal circuit"}
    parts = [f"{shift(x.mean, x.error, '+.2g')} {subjects[name]}" for name, x in drift.items()]
    text = f"Exact evolution conserves the energy. It has moved by {', and by '.join(parts)}."
    return ErrorCheck(checked=True, text=text)


def add_excess_energy(snapshot: Snapshot, ground: Scalar) -> None:
    """To each stage that has an energy. ``ground`` is that of the couplings at its time."""
    for stage in snapshot.observables.values():
        if ENERGY in stage:
            energy = stage[ENERGY]
            own = Scalar.model_validate({"mean": energy.mean, "error": energy.error})
            stage[EXCESS_ENERGY] = energy.model_copy(update=own.less(ground).to_dict())
