"""What circuits would give with no noise."""

from __future__ import annotations

from qlattice.geometry.encoding import Encoding
from qlattice.limits import QUICK_STATE_QUBITS
from qlattice.simulation import fermions, state_vector
from qlattice.simulation.mps import simulator as mps
from qlattice.simulation.programs import plan_passes
from qlattice.simulation.samples import Circuits, Sample
from qlattice.simulation.task import Observer, Task

# Deeper circuits would not settle within these limits.
_MAX_BONDS_PER_QUBIT = 20
_LIMITS = mps.Limits(64, 1e-4)
_SHOTS = 10_000


def ideal_samples(
    circuits: Circuits, encoding: Encoding, observer: Observer, seed: int
) -> dict[str, Sample]:
    """A large circuit is left out if it is deep, or if its matrix product state does not settle."""
    width = max(circuit.num_qubits for circuit in circuits.values())
    if width <= QUICK_STATE_QUBITS:
        return dict(
            state_vector.simulate(
                plan_passes(circuits), Task(_SHOTS, dict.fromkeys(circuits, seed), observer)
            )
        )
    if encoding.ones:
        passes = plan_passes(circuits)
        if all(fermions.is_free(run, encoding) for run in passes):
            task = Task(_SHOTS, dict.fromkeys(circuits, seed))
            return dict(fermions.simulate(passes, encoding, task))
    shallow = {
        label: c
        for label, c in circuits.items()
        if c.count_ops().get("bond", 0) <= _MAX_BONDS_PER_QUBIT * width
    }
    task = Task(_SHOTS, dict.fromkeys(shallow, seed), observer)
    samples = mps.simulate(plan_passes(shallow), encoding, _LIMITS, task)
    return {label: sample for label, sample in samples if not sample.facts.unsettled}
