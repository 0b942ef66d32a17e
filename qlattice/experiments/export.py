"""Write an experiment's compiled circuits as OpenQASM 3 and QPY."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

from qiskit import qasm3, qpy

from qlattice.backends.profiles import load_profile
from qlattice.errors import InputError
from qlattice.experiments.planned import Planned
from qlattice.experiments.spec import Experiment
from qlattice.files import write_atomic


def export_circuits(experiment: Experiment, folder: Path) -> dict[str, Any]:
    """Two files for each circuit; return their costs. Existing files are never overwritten."""
    planned = Planned(experiment, load_profile(experiment.run.backend)).resolved()
    circuits, _ = planned.kind.batch([], 0)
    paths = {
        label: [folder / f"{label}.{suffix}" for suffix in ("qasm", "qpy")] for label in circuits
    }
    for path in (path for pair in paths.values() for path in pair if path.exists()):
        raise InputError(
            f"{path} already exists and is never overwritten; choose another folder with --out"
        )
    backend, costs = planned.backend, {}
    for label, circuit in circuits.items():
        native, buffer = backend.compiler.compile(circuit), io.BytesIO()
        qpy.dump(native, buffer)
        folder.mkdir(parents=True, exist_ok=True)
        # Without this option, an angle within 1e-9 of a multiple of π would be rounded to it.
        write_atomic(paths[label][0], qasm3.dumps(native, disable_constants=True))
        write_atomic(paths[label][1], buffer.getvalue())
        costs[label] = backend.cost(native)
    files = [str(path) for pair in paths.values() for path in pair]
    return {"backend": backend.name, "circuits": costs, "files": files}
