"""Choose for a circuit an echo that has about as many errors on this device."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qiskit import QuantumCircuit

from qlattice.backends.base import Backend
from qlattice.compiler.echo import echo_of

# The factor by which the errors of an echo may differ from those of its circuit.
_MOST_MISMATCH = 1.5
# Where the gates follow one another in a staircase, as in making a superposition, one qubit that
# has had half of its gates stops all the later ones. These longer echoes are then tried.
_LONGER_SHARES = (0.55, 0.6, 0.65, 0.7, 0.75, 0.8)


@dataclass(frozen=True)
class Echo:
    """An echo, with how well it matches its circuit."""

    circuit: QuantumCircuit
    power: float
    """The errors of the circuit over those of this echo."""

    @property
    def mismatch(self) -> float:
        """The factor by which the two differ, in either direction."""
        return max(self.power, 1 / self.power) if self.power else math.inf


def _errors(backend: Backend, circuit: QuantumCircuit) -> float:
    exposure = backend.exposures(circuit)
    return circuit.num_nonlocal_gates() if exposure is None else float(exposure.sum())


def fair_echo(backend: Backend, circuit: QuantumCircuit) -> Echo:
    """The echo of a prepared circuit.

    If no first part has about half of its errors, the whole circuit is run and undone. That shows
    every error twice over, so it leaves less signal.
    """
    errors = _errors(backend, circuit)

    def weighed(echo: QuantumCircuit) -> Echo:
        return Echo(echo, errors / max(_errors(backend, echo), 1e-12))

    tried = [weighed(echo_of(circuit))]
    if tried[0].power >= _MOST_MISMATCH:
        for share in _LONGER_SHARES:
            tried.append(weighed(echo_of(circuit, share)))
            if tried[-1].power <= 1:
                break
    if min(echo.mismatch for echo in tried) >= _MOST_MISMATCH:
        # A spare qubit that has its few gates early stops all that follow, whatever the share.
        tried.append(weighed(echo_of(circuit, evenly=True)))
    best = min(tried, key=lambda echo: echo.mismatch)
    return best if best.mismatch < _MOST_MISMATCH else weighed(echo_of(circuit, share=1))
