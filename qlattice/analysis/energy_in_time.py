"""What the energies of a quench's snapshots say together: their drift, and their excess."""

from __future__ import annotations

import numpy as np

from qlattice.analysis.result import ErrorCheck, Scalar, Snapshot, Value, stages_to_quote
from qlattice.classical.observables import ENERGY, EXCESS_ENERGY
from qlattice.display import shift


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
