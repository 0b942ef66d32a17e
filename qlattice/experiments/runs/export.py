"""Write an experiment's compiled circuits as OpenQASM 3 and QPY."""

from __future__ import annotations

import io
from pathlib import Path

from qiskit import qasm3, qpy

from qlattice.backends.plan import CircuitCost
from qlattice.backends.profiles import load_profile
from qlattice.errors import InputError
from qlattice.experiments.experiment import Experiment
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.request import Request
from qlattice.files import write_atomic
from qlattice.records import Record


class Exported(Record):
    backend: str
    circuits: dict[str, CircuitCost]
    files: list[str]


def export_circuits(experiment: Experiment, folder: Path) -> Exported:
    """Two files for each circuit; return their costs. Existing files are never overwritten."""
    planned = Planned.resolve(Request(experiment, load_profile(experiment.run.backend)))
    circuits = planned.kind.batch([], 0).circuits
    paths = {
        label: [folder / f"{label}.{suffix}" for suffix in ("qasm", "qpy")] for label in circuits
    }
    for path in (path for pair in paths.values() for path in pair if path.exists()):
        raise InputError(
            f"{path} already exists and is never overwritten; choose another folder with --out"
        )
    backend = planned.backend
    costs = {}
    for label, circuit in circuits.items():
        native = backend.compiler.compile(circuit)
        buffer = io.BytesIO()
        qpy.dump(native, buffer)
        folder.mkdir(parents=True, exist_ok=True)
        # Without this option, an angle within 1e-9 of a multiple of π would be rounded to it.
        write_atomic(paths[label][0], qasm3.dumps(native, disable_constants=True))
        write_atomic(paths[label][1], buffer.getvalue())
        costs[label] = backend.cost(native)
    files = [str(path) for pair in paths.values() for path in pair]
    return Exported(backend=backend.name, circuits=costs, files=files)
