"""A harsher model of a device, with the errors that a Pauli channel after each gate leaves out.

Qubits relax while they wait, neighbours feel a steady ZZ, the readout is lopsided, and part of each
gate's error is an over-rotation. All sizes come from the stored calibration.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qlattice.compiler.cost import duration_of
from qlattice.compiler.synthesis.gate_list import IDENTITY, X, rotation
from qlattice.simulation.noise.channels import DeviceNoise, Step, channel_of, relaxation

COHERENT_SHARE = 0.25
"""Of a gate's calibrated infidelity. A calibration does not say how much of it is coherent."""
# The infidelity of a rotation by ε too much, over ε²: of one qubit, and of the phase of |11⟩.
_OF_A_TURN = 1 / 6
_OF_A_PHASE = 3 / 20
_ZZ = np.array([1, -1, -1, 1])
_HERTZ = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0}


@lru_cache(maxsize=4096)
def _zz_channel(phase: float) -> np.ndarray:
    """``phase`` is what |11⟩ gains beyond the sum of the two qubits' own."""
    return channel_of(np.diag(np.exp(-0.25j * phase * _ZZ)))


class HarshNoise(DeviceNoise):
    """Each gate keeps its calibrated infidelity. The errors of waiting come on top."""

    def __init__(self, target: Target, device: BackendV2) -> None:
        super().__init__(target)
        self._properties = device.properties()
        shifts = [
            abs(entry.value) * _HERTZ[entry.unit]
            for entry in self._properties.general
            if entry.name.startswith("zz_")
        ]
        # The names of these entries do not tell their couplers for sure, so all get the median.
        self._zz_rate = 2 * math.pi * float(np.median(shifts or [0]))
        self._couplers = target.build_coupling_map()

    def _over_rotation(self, name: str, qubits: tuple[int, ...]) -> np.ndarray:
        infidelity = COHERENT_SHARE * (getattr(self.target[name][qubits], "error", None) or 0)
        if len(qubits) == 1:
            return rotation(X, -math.sqrt(infidelity / _OF_A_TURN) / 2)
        return np.diag([1, 1, 1, np.exp(1j * math.sqrt(infidelity / _OF_A_PHASE))])

    def _coherent_error(self, name: str, qubits: tuple[int, ...]) -> np.ndarray:
        return channel_of(self._over_rotation(name, qubits))

    def _readout_errors(self, qubit: int) -> tuple[float, float]:
        known = self._properties.qubit_property(qubit)
        if "prob_meas1_prep0" not in known:
            return super()._readout_errors(qubit)
        return known["prob_meas1_prep0"][0], known["prob_meas0_prep1"][0]

    def _crosstalk(self, pair: tuple[int, ...], phase: float) -> Iterator[Step]:
        yield pair, np.eye(4), _zz_channel(phase)

    def _steps(self, circuit: QuantumCircuit) -> Iterator[Step]:
        """Gates start as soon as they can. A qubit feels time from its first gate on a pair."""
        index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
        free_at = defaultdict[int, float](float)
        worked_until: dict[int, float] = {}
        coupled_until: dict[tuple[int, ...], float] = {}

        def waits(qubits: tuple[int, ...], until: float) -> Iterator[Step]:
            for q in qubits:
                seconds = until - worked_until.get(q, until)
                if seconds > 0:
                    yield (q,), IDENTITY, relaxation(self.target.qubit_properties[q], seconds)

        def crosstalk(qubits: tuple[int, ...], until: float) -> Iterator[Step]:
            """What has built up since it was last applied."""
            for q in qubits:
                for other in worked_until.keys() & self._couplers.neighbors(q):
                    pair = tuple(sorted((q, other)))
                    seconds = until - coupled_until.setdefault(pair, until)
                    if seconds > 0:
                        coupled_until[pair] = until
                        yield from self._crosstalk(pair, round(self._zz_rate * seconds, 9))

        for item in circuit.data:
            qubits = tuple(index[q] for q in item.qubits)
            if item.name == "measure":
                continue
            start = max(free_at[q] for q in qubits)
            end = (
                start if item.name == "barrier" else start + duration_of(item, qubits, self.target)
            )
            free_at.update(dict.fromkeys(qubits, end))
            if item.name in ("barrier", "delay"):
                continue
            yield from waits(qubits, start)
            worked_until.update({q: end for q in qubits if len(qubits) == 2 or q in worked_until})
            if len(qubits) == 2:
                yield from crosstalk(qubits, start)
            yield qubits, *self._gate(item, qubits)
        last = max(free_at.values(), default=0.0)
        yield from waits(tuple(worked_until), last)
        yield from crosstalk(tuple(worked_until), last)


class WideHarshNoise(HarshNoise):
    """The same for a twirled circuit, in a form that state vectors can simulate.

    Twirling makes Pauli errors of the relaxation and of the ZZ. It does not do so for the
    over-rotations of the twirling gates themselves, so all over-rotations stay in the gates.
    """

    # A long block would turn the harmless errors of phase of a waiting qubit into flips.
    _joins_gates = False

    def __init__(self, target: Target, device: BackendV2) -> None:
        super().__init__(target, device)
        self._known_over_rotation = cache(self._over_rotation)

    def _gate(
        self, item: CircuitInstruction, qubits: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        unitary, channel = super()._gate(item, qubits)
        return self._known_over_rotation(item.name, qubits) @ unitary, channel

    def _crosstalk(self, pair: tuple[int, ...], phase: float) -> Iterator[Step]:
        """Each qubit takes its error of phase alone, since one on both would join their cones."""
        coherence = math.cos(phase / 2)
        for qubit in pair:
            yield (qubit,), IDENTITY, np.diag([1, coherence, coherence, 1])
