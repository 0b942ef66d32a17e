"""The exact construction of any bond, with no search and no fit.

A bond applies U_k to (a, b), where k counts the set controls. Every U_k fixes |00⟩, gives the
antisymmetric state a phase, and mixes the symmetric state with |11⟩. After a Givens rotation it
is therefore a gate on a, chosen by b. Write

    U_k = U_0 · T^(u xor d) · A^(u + d),    A² = U_0† U_2,    T = U_0† U_1 A†.

In the eigenbasis of A, the last factor is a product of Z rotations on parities. So is T if it
commutes with A; if not, it is two rotations of a about tilted axes. A parity network brings each
parity onto a wire, and two gates on (a, b) at either end change the basis and take in U_0.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import block_diag, hadamard, schur

from qlattice.compiler.synthesis.gate_list import IDENTITY, GateList, X, Y, Z, pair_cost, rotation
from qlattice.compiler.synthesis.parity_networks import KINDS, BondKind, Network

_R = math.sqrt(0.5)
# Rows: 00, antisymmetric, symmetric, 11.
GIVENS = np.array([[1, 0, 0, 0], [0, _R, -_R, 0], [0, _R, _R, 0], [0, 0, 0, 1]])
# Rows: the Bell states, in which a reads XX and b reads YY.
_BELL = _R * np.array([[0, 1, 1, 0], [1, 0, 0, -1], [1, 0, 0, 1], [0, -1, 1, 0]])
_YY = np.kron(Y, Y)
_ROUNDING = 1e-12


def _dagger(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().T


def _is_diagonal(matrices: np.ndarray) -> bool:
    return abs(matrices * (1 - np.eye(4))).max() < _ROUNDING


def _eigenbasis(unitary: np.ndarray) -> np.ndarray:
    """The Givens rotation, followed by what diagonalises the rest."""
    vectors = schur((GIVENS @ unitary @ GIVENS.T)[2:, 2:], output="complex")[1]
    return block_diag(IDENTITY, _dagger(vectors)) @ GIVENS


def _walsh(phases: np.ndarray) -> np.ndarray:
    """The angle θ_p of exp(i θ_p Z_p) for each parity p, given the phase of each basis state."""
    return hadamard(phases.size) @ phases.ravel() / phases.size


def _axis_and_angle(special: np.ndarray) -> tuple[np.ndarray, float]:
    """For a matrix cos θ + i sin θ n·σ with n in the YZ plane."""
    y = special[0, 1].real
    z = special[0, 0].imag
    direction = math.atan2(y, z)
    axis = math.sin(direction) * Y + math.cos(direction) * Z
    return axis, math.atan2(math.hypot(y, z), special[0, 0].real)


def _root(special: np.ndarray) -> np.ndarray:
    axis, angle = _axis_and_angle(special)
    return rotation(axis, angle / 2)


class Rotations:
    """A bond's controlled part: a frame, Z rotations on parities, and perhaps a tilted rest."""

    def __init__(self, unitaries: np.ndarray) -> None:
        self.first = unitaries[0]
        self.controls = len(unitaries) - 1
        self.tilted: tuple[np.ndarray, ...] = ()
        settings = [0, 1, 1, 2][: 2**self.controls]
        hops = np.angle(np.einsum("i,kij,j->k", GIVENS[2], unitaries, GIVENS[2]))
        phases = np.outer(hops, [1, 0, 0, -1])
        if (
            abs(_BELL @ unitaries @ _BELL.T - np.exp(1j * phases)[:, None] * np.eye(4)).max()
            < _ROUNDING
        ):
            self.kind = KINDS["hop" if self.controls == 2 else "edge-hop"]
            self.frame = _BELL
            self.angles = _walsh(phases[settings])
            return
        ratios = _dagger(self.first) @ unitaries
        for ratio in ratios[1:]:
            self.frame = _eigenbasis(ratio)
            turned = self.frame @ ratios @ _dagger(self.frame)
            phases = np.angle(turned.diagonal(axis1=1, axis2=2))
            traceless = abs(np.linalg.det(ratios) - 1).max() < _ROUNDING
            if self.controls == 1 or (_is_diagonal(turned) and not traceless):
                self.kind = KINDS["commuting" if self.controls == 2 else "edge"]
                self.angles = _walsh(phases[settings])
                return
        self._split_tilted(turned[1], phases[2] / 2)

    def _split_tilted(self, middle: np.ndarray, half: np.ndarray) -> None:
        """Take apart T, given U_0† U_1 and the phases of A, both in the frame of A."""
        if (np.linalg.det(middle) * np.exp(-1j * half.sum())).real < 0:
            half[0] += math.pi  # This root of A² gives T the determinant 1, if any does.
        rest = middle * np.exp(-1j * half)
        turn = np.angle(np.linalg.det(rest))
        low = np.angle(np.linalg.det(rest[:2, :2])) / 2
        sectors = np.array([low, turn / 2 - low])
        blocks = rest[:2, :2] * np.exp(-1j * sectors[0]), rest[2:, 2:] * np.exp(-1j * sectors[1])
        gauge = rotation(Z, -np.angle(blocks[1][0, 1]) / 2)
        self.frame = np.kron(IDENTITY, gauge) @ self.frame
        self.tilted = tuple(gauge @ block @ _dagger(gauge) for block in blocks)
        odd = half + np.repeat(sectors, 2)
        self.angles = _walsh(np.array([0 * half, odd, odd, 2 * half]))
        self.kind = KINDS["traceless" if abs(turn) < _ROUNDING else "general"]

    def tilted_pair(self, first_has_b: bool) -> list[np.ndarray]:
        """The two tilted rotations, in time order, as they act when their parities are even.

        With E and F their inverses, T = E F² E for b = 0, and for b = 1 the one whose parity
        holds b is inverted. Eliminating F leaves T_0 = E² T_1^(±1) E², a geometric mean.
        """
        low, high = self.tilted
        root = _root(high if first_has_b else _dagger(high))
        inner = _dagger(_root(_dagger(root) @ _root(root @ low @ root) @ _dagger(root)))
        return [inner, _dagger(_root(inner @ low @ inner))]


def _basis_change(parities: list[int]) -> np.ndarray:
    """The permutation after which wires 0 and 1 hold these parities of a and b."""
    held = [
        sum((x & p).bit_count() % 2 << wire for wire, p in enumerate(parities[:2]))
        for x in range(4)
    ]
    return np.eye(4)[:, held]


def _diagonal(angles: np.ndarray) -> np.ndarray:
    return np.diag(np.exp(1j * hadamard(4) @ angles))


def two_cz_gauge(left: np.ndarray, parities: list[int], right: np.ndarray) -> np.ndarray:
    """Angles of a diagonal D for which left · D · right needs two CZs.

    That holds when the trace of U YY Uᵀ YY is real (Shende, Bullock and Markov, 2004). D turns the
    parity that is on neither wire, and leaves the tilted rotations alone.
    """
    direction = np.array([0, 0.5, 0, 0.5] if 2 in parities[:2] else [0, 0, 0.5, 0])
    scale = np.sqrt(np.linalg.det(left @ right).astype(complex))
    samples = [left @ _diagonal(direction * angle) @ right for angle in (0, math.pi / 2)]
    cosine, sine = ((np.trace(u @ _YY @ u.T @ _YY) / scale).imag for u in samples)
    return direction * math.atan2(-cosine, sine)


def _visits(
    network: Network, kind: BondKind
) -> tuple[list[list[tuple[int, tuple[int, ...]]]], list[int]]:
    """For the start and each gate, the (parity, wires) to turn then; and the last parities."""
    wires = list(network.start)
    plain = {*kind.parities, 4, 8}
    tilted = set(kind.tilted)
    visits = []
    for gate, first, second in [("", 0, 0), *network.gates]:
        if gate == "x":
            wires[second] ^= wires[first]
        pair = (first, second) if wires[first] & 1 else (second, first)
        in_view = [(wires[first] ^ wires[second], pair)] if gate == "z" else []
        now = []
        for parity, where in [*in_view, *((p, (wire,)) for wire, p in enumerate(wires))]:
            can_tilt = sum(p & 1 for p in wires) == 1 and not any(p & 1 for p in plain)
            if parity in plain or (parity in tilted and can_tilt):
                now.append((parity, where))
                plain.discard(parity)
                tilted.discard(parity)
        visits.append(now)
    return visits, wires


def construct(rotations: Rotations, network: Network, after: np.ndarray) -> GateList:
    """The bond on this network, up to a phase, followed by a given gate on (a, b)."""
    kind = rotations.kind
    frame = rotations.frame
    angles = rotations.angles.copy()
    visits, last = _visits(network, kind)
    turns = {parity: rotation(Z, angle) for parity, angle in enumerate(angles)}
    enter = _basis_change(list(network.start))
    leave = _basis_change(last).T
    if "hop" in kind.name:
        # Quarter turns on the parities 1 and 2 are free, and can leave one CZ at each end.
        options = [np.array([0, one, two, 0]) * math.pi / 4 for one in (0, 1) for two in (0, 1)]
        early = min(options, key=lambda x: pair_cost(enter @ _diagonal(x) @ frame))
        late = min(options, key=lambda x: pair_cost(after @ _dagger(frame) @ _diagonal(x) @ leave))
        outer = after @ _dagger(frame)
        inner = leave
        free = angles[:4] - early - late
    else:
        even = np.eye(4, dtype=complex)
        order = [parity for now in visits for parity, _ in now if parity in kind.tilted]
        for parity, turn in zip(order, rotations.tilted_pair(order[0] == 15) if order else []):
            turns[parity] = turn
            even = block_diag(turn, _dagger(turn) if parity == 15 else turn) @ even
        # The rotations on a and b alone are free, and are spent on saving a CZ at each end.
        early = two_cz_gauge(enter, list(network.start), frame)
        outer = after @ rotations.first @ _dagger(frame)
        inner = _dagger(even) @ leave
        late = two_cz_gauge(outer, last, inner)
        free = angles[:4] - angles.reshape(-1, 4).sum(axis=0) - early - late
    turns |= {parity: rotation(Z, free[parity]) for parity in (1, 2, 3)}

    gates = GateList(len(last))
    gates.pair(enter @ _diagonal(early) @ frame)
    for (gate, first, second), now in zip([("", 0, 0), *network.gates], visits):
        if gate == "x":
            gates.cx(first, second)
        for parity, where in now:
            if len(where) == 1:
                gates.u(turns[parity], *where)
                continue
            axis, angle = _axis_and_angle(turns[parity])
            tilt = rotation(X, math.atan2(axis[1, 0].imag, axis[0, 0].real) / 2)
            gates.u(_dagger(tilt), where[0])
            gates.zz(angle, *where)
            gates.u(tilt, where[0])
    gates.pair(outer @ _diagonal(late) @ inner)
    return gates
