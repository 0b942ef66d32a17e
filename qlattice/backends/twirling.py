"""Twirling and dynamical decoupling, as IBM's client adds them, for real and for fake devices."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qlattice.backends.profiles import Profile
from qlattice.simulation.samples import REGISTER, Counts


def sampler_options(profile: Profile, circuits: Iterable[QuantumCircuit]) -> Any:
    """The client's ``SamplerOptions``. It takes seconds to import."""
    from qiskit_ibm_runtime import SamplerOptions

    options = SamplerOptions()
    options.dynamical_decoupling.enable = profile.dynamical_decoupling
    options.twirling.enable_gates = options.twirling.enable_measure = profile.twirling
    # By default both would add gates to qubits that have nothing to do.
    options.dynamical_decoupling.skip_reset_qubits = True
    options.twirling.strategy = "active"
    if any("rzz" in circuit.count_ops() for circuit in circuits):
        options.twirling.group = "local_pauli"
    return options


class Sent:
    """A circuit as the client would send it. With twirling, its angles are still to be drawn."""

    def __init__(self, circuit: QuantumCircuit, profile: Profile, device: BackendV2) -> None:
        from qiskit_ibm_runtime.executor_sampler.prepare import prepare

        program, _ = prepare([circuit], sampler_options(profile, [circuit]), 1, backend=device)
        self._item = program.items[0]
        self._is_twirled = profile.twirling
        self.circuit: QuantumCircuit = self._item.circuit

    def drawn(self, count: int, seed: int) -> Iterator[tuple[QuantumCircuit, np.ndarray]]:
        """So many circuits with random gates, each with the measured bits that it flips."""
        if not self._is_twirled:
            yield from [(self.circuit, np.zeros(self.circuit.num_clbits, bool))] * count
            return
        item = self._item
        draws = item.samplex.finalize().sample(
            item.samplex_arguments, num_randomizations=count, rng=np.random.default_rng(seed)
        )
        flips = draws[f"measurement_flips.{REGISTER}"].reshape(count, -1)
        for angles, flipped in zip(draws["parameter_values"].astype(float), flips):
            yield self.circuit.assign_parameters(angles), flipped


def unflipped(counts: Counts, flips: np.ndarray) -> Counts:
    """Undo the twirling of a measurement."""
    mask = sum(1 << bit for bit in np.flatnonzero(flips).tolist())
    return {f"{int(bits, 2) ^ mask:0{len(bits)}b}": count for bits, count in counts.items()}
