"""Run one circuit on Aer, or on any backend that runs while we wait."""

from __future__ import annotations

import logging
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qlattice.errors import BackendError
from qlattice.simulation.samples import Counts


def run_circuit(backend: BackendV2, circuit: QuantumCircuit, **options: Any) -> tuple[Counts, Any]:
    logger = logging.getLogger("qiskit_aer.backends.aerbackend")
    was_disabled = logger.disabled
    logger.disabled = True  # A failure is reported once, below.
    try:
        result = backend.run(circuit, **options).result()
    finally:
        logger.disabled = was_disabled
    if not result.success:
        cause = " ".join(str(result.status).split())[:200]
        raise BackendError(
            f"the simulation failed ({cause}); try a smaller lattice, or --backend mps"
        )
    counts = result.get_counts() if circuit.num_clbits else {}
    return dict(sorted(counts.items())), result.results[0]
