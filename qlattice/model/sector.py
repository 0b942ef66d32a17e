"""A Hamiltonian as a sparse matrix on the arrays that its moves can reach."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.integrate import DOP853
from scipy.sparse.linalg import expm_multiply

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_int, check_real
from qlattice.limits import MAX_EVOLVED_QUBITS
from qlattice.model.amplitudes import rescaled
from qlattice.model.bonds import Bond, lattice_bonds
from qlattice.model.levels import lowest_levels
from qlattice.model.paulis import amplitudes_on, by_flips
from qlattice.model.terms import BondModel, Terms

# The sparse matrix then takes about a gigabyte.
MAX_STATES = 1 << 20
# The time multiplied by the largest amplitude. Integrators take a few steps for each radian.
MAX_PHASE = 100_000
# Up to here, finding all the levels is as quick as finding a few.
_DENSE_STATES = 600
_LACKS_MOVES = "the ramp has moves that this sector lacks; build it with all of them"


def check_phase(h: BondModel, time: float) -> None:
    """Integrators take a few steps for each radian."""
    if abs(time) * h.terms.largest_amplitude > MAX_PHASE:
        raise InputError(
            f"time × amplitude is past the limit of {MAX_PHASE:,}; shorten the time, "
            "or lower hop, split and kappa"
        )


def _local_states(states: np.ndarray, bond: Bond) -> np.ndarray:
    """4k + a + 2b for each state."""
    return np.sum([(states >> q & 1) * w for q, w in zip(bond.qubits, (1, 2, 4, 4))], axis=0)


def _moves(states: np.ndarray, bond: Bond, allowed: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Which states move, where to, and by which entry of the flattened table."""
    local = _local_states(states, bond)
    for flip in (1, 2, 3):
        entry = 4 * local + (local & 3 ^ flip)
        movers = np.flatnonzero(allowed[entry])
        mask = (flip & 1) << bond.qubits[0] | (flip >> 1) << bond.qubits[1]
        yield movers, states[movers] ^ mask, entry[movers]


def _distinct(states: np.ndarray) -> np.ndarray:
    """In rising order. ``np.unique`` hashes integers, which is several times slower."""
    ordered = np.sort(states)
    return ordered[np.diff(ordered, prepend=-1) > 0]


@names_bad_arguments
class Sector:
    """A Hamiltonian on the arrays that its moves can reach.

    ``states`` holds those in rising order, as integers in which qubit q is bit q.

    Args:
        hamiltonian: The Hamiltonian.
        starts: Bitstrings or arrays; by default the smallest spacetime of a lattice, or any word of
            a ring.
        max_states: The most arrays to allow.

    Raises:
        InputError: If there are more, or the lattice has over 62 qubits.

    >>> from qlattice import ActionHamiltonian, ForkLattice
    >>> len(Sector(ActionHamiltonian(ForkLattice(3, 4), kappa=-0.5)).states)
    3346
    """

    def __init__(
        self,
        hamiltonian: BondModel,
        starts: Iterable[str | ArrayLike] | None = None,
        *,
        max_states: int = MAX_STATES,
    ) -> None:
        self.hamiltonian = hamiltonian
        lattice = hamiltonian.lattice
        too_large = InputError(
            f"the sector of {lattice} is too large for exact methods, which take 62 qubits "
            f"and {max_states:,} states; use a smaller lattice"
        )
        if lattice.num_qubits > 62:
            raise too_large
        first = (
            [hamiltonian._smallest]
            if starts is None
            else [int(lattice.to_bitstring(s), 2) for s in starts]
        )
        self._allowed = hamiltonian.terms.bond_tables.reshape(-1, 48) != 0
        groups = by_flips(hamiltonian.terms.paulis).items()
        self.states = front = np.unique(first)
        while len(front):
            bonds = zip(lattice_bonds(lattice), self._allowed)
            reached = [to for bond, allowed in bonds for _, to, _ in _moves(front, bond, allowed)]
            reached += [front[amplitudes_on(x, front) != 0] ^ flips for flips, x in groups if flips]
            distinct = _distinct(np.concatenate([front, *reached]))
            front = np.setdiff1d(distinct, self.states, assume_unique=True)
            self.states = np.sort(np.concatenate([self.states, front]))
            if len(self.states) > max_states:
                raise too_large
        self._index_moves()

    def _index_moves(self) -> None:
        size = len(self.states)
        self._tally = np.zeros((size, 12), np.uint8)
        parts: list[tuple[np.ndarray, ...]] = [(np.empty(0, np.int32),) * 3]
        for number, bond in enumerate(lattice_bonds(self.hamiltonian.lattice)):
            self._tally[np.arange(size), _local_states(self.states, bond)] += 1
            for movers, targets, entries in _moves(self.states, bond, self._allowed[number]):
                found = (movers, np.searchsorted(self.states, targets), entries + 48 * number)
                parts.append(tuple(part.astype(np.int32) for part in found))
        rows, columns, entries = map(np.concatenate, zip(*parts))
        order = np.argsort(rows, kind="stable")
        self._entries = entries[order]
        self._layout = (
            columns[order],
            np.searchsorted(rows[order], np.arange(size + 1)).astype(np.int32),
        )
        self._forks = np.bitwise_count(self.states)

    def _parts(self, h: BondModel) -> tuple[sparse.csr_array, np.ndarray]:
        """A sparse matrix, and a diagonal to add to it."""
        tables = h.terms.bond_tables
        shape = (len(self.states),) * 2
        if (tables * (1 - np.eye(4))).reshape(-1, 48)[~self._allowed].any():
            raise InputError(_LACKS_MOVES)
        moves = sparse.csr_array((tables.ravel()[self._entries], *self._layout), shape)
        for flips, group in by_flips(h.terms.paulis).items():
            values = amplitudes_on(group, self.states)
            sources = np.flatnonzero(values)
            ends = self.states[sources] ^ flips
            targets = np.searchsorted(self.states, ends)
            if (self.states.take(targets, mode="clip") != ends).any():
                raise InputError(_LACKS_MOVES)
            moves = moves + sparse.csr_array((values[sources], (targets, sources)), shape)
        return moves, self._diagonal(h.terms)

    def _diagonal(self, terms: Terms) -> np.ndarray:
        levels = terms.tables.diagonal(axis1=2, axis2=3).reshape(-1, 12)
        bonds = self._tally @ levels[0]
        forks = terms.fork_energies[0] * self._forks
        for bond, excess in zip(lattice_bonds(terms.lattice), levels - levels[0]):
            if excess.any():
                bonds += excess[_local_states(self.states, bond)]
        for q, energy in enumerate(terms.fork_energies[1:] - terms.fork_energies[0], 1):
            forks += energy * (self.states >> q & 1)
        return bonds + forks + terms.constant

    def matrix(self) -> sparse.csr_array:
        """H within the sector.

        Returns:
            A sparse matrix, whose rows and columns follow ``states``.
        """
        moves, diagonal = self._parts(self.hamiltonian)
        return (moves.tocoo() + sparse.diags_array(diagonal)).tocsr()

    def vector(self, amplitudes: Mapping[str, complex]) -> np.ndarray:
        """A state of the sector.

        Args:
            amplitudes: By bitstring. They need not be normalised.

        Returns:
            The normalised vector, whose entries follow ``states``.

        Raises:
            InputError: If a bitstring lies outside the sector, or all amplitudes are 0.
        """
        vector = np.zeros(len(self.states), complex)
        for bits, amplitude in zip(amplitudes, rescaled(list(amplitudes.values()))):
            place = self.states == int(self.hamiltonian.lattice.to_bitstring(bits), 2)
            if not place.any():
                raise InputError(f"{bits} is outside this sector; add it to the starts")
            vector[place] += amplitude
        if not vector.any():
            raise InputError("all amplitudes are 0; give at least one that is not")
        return vector / np.linalg.norm(vector)

    def expand(self, vector: ArrayLike) -> np.ndarray:
        """A state of the sector as a state of all the qubits, as ``Ensemble.from_state`` takes it.

        Args:
            vector: Amplitudes that follow ``states``, such as a column from ``lowest_levels``.

        Returns:
            All 2^n amplitudes, where qubit q is bit q of the index.

        Raises:
            InputError: If the vector has another length, or the lattice has over 26 qubits.
        """
        qubits = self.hamiltonian.lattice.num_qubits
        check_int("the number of qubits", qubits, most=MAX_EVOLVED_QUBITS)
        amplitudes = np.asarray(vector)
        if amplitudes.shape != self.states.shape or amplitudes.dtype.kind not in "biufc":
            raise InputError(
                f"vector is no list of {len(self.states):,} amplitudes, as this sector needs; "
                "give one state, such as vectors[:, 0] from lowest_levels"
            )
        whole = np.zeros(2**qubits, complex)
        whole[self.states] = amplitudes
        return whole

    def evolve(
        self, vector: np.ndarray, time: float, *, ramp: Callable[[float], BondModel] | None = None
    ) -> np.ndarray:
        """Evolve a state exactly.

        Args:
            vector: Amplitudes that follow ``states``.
            time: In inverse units of the amplitudes, with ħ = 1.
            ramp: Gives the Hamiltonian at each fraction of the time, if the couplings change.

        Returns:
            e^(−iHt) applied to the vector, or the time-ordered evolution along the ramp.

        Raises:
            InputError: If the time multiplied by the largest amplitude is over 100,000.
        """
        if check_real("time", time) == 0:
            return np.array(vector, complex)
        check_phase(self.hamiltonian, time)
        if ramp is None:
            return expm_multiply(-1j * time * self.matrix(), vector)

        def slope(fraction: float, state: np.ndarray) -> np.ndarray:
            moves, diagonal = self._parts(ramp(fraction))
            # A real matrix is quicker on pairs of floats.
            parts = state.view(moves.dtype).reshape(len(state), -1)
            moved = (moves @ parts).view(complex).ravel()
            return -1j * time * (moved + diagonal * state)

        solver = DOP853(slope, 0, np.array(vector, complex), 1, rtol=1e-8, atol=1e-10)
        while solver.status == "running":
            solver.step()
        return solver.y

    def lowest_levels(self, count: int = 2) -> tuple[np.ndarray, np.ndarray]:
        """The lowest eigenvalues, with every copy of a degenerate one.

        Args:
            count: How many; at most 100 in a sector of over 600 arrays.

        Returns:
            The energies in rising order, and their orthonormal states as columns.
        """
        size = len(self.states)
        check_int("count", count, most=size if size <= _DENSE_STATES else 100)
        if size <= _DENSE_STATES:
            energies, vectors = np.linalg.eigh(self.matrix().toarray())
            return energies[:count], vectors[:, :count]
        return lowest_levels(self.matrix(), count)


def mean_energy(sector: Sector, h: BondModel, vector: np.ndarray) -> float:
    """Of a normalised state, under any couplings whose moves the sector has."""
    moves, diagonal = sector._parts(h)
    return float(np.vdot(vector, moves @ vector + diagonal * vector).real)
