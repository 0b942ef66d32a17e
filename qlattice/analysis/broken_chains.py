"""Allow for errors that empty the rest of a slice, which an echo takes for one flipped bit.

``slice_product_circuit`` carries the promise of a fork along each slice, in a *chain* of gates. An
error that clears it leaves all later sites empty, until another error sets it again. The echo
undoes the chain, and then only the bit that was hit is wrong. So the number of breaks follows from
the errors of one gate, which the echo does show.
"""

from __future__ import annotations

import numpy as np

from qlattice.analysis.spins import Spins, outer

# The breaks at one site, over what all spins together lose to one two-qubit gate. A site has two
# gates, and about half of their errors flip the promise. It was set on 19 simulated ground states.
_BREAKS_OF_A_SITE = 0.43
DOUBT_IN_THE_BREAKS = 0.3
"""As a share of their effect."""


def unbroken_chances(factors: Spins, gates: int, columns: int) -> np.ndarray:
    """[m]: the chance that the promise is as it should be, m sites along a chain.

    ``factors`` are those of a circuit that has so many two-qubit gates.
    """
    loss_of_a_gate = max(-np.log(factors.singles).sum(), 0) / max(gates, 1)
    breaks = _BREAKS_OF_A_SITE * loss_of_a_gate * np.arange(columns)
    return (1 + np.exp(-2 * breaks)) / 2


def with_whole_chains(state: Spins, unbroken: np.ndarray, slice_qubits: np.ndarray) -> Spins:
    """The moments if no chain had broken. ``unbroken`` is from ``unbroken_chances``."""
    of_a_site = np.ones_like(state.singles)
    of_a_site[slice_qubits] = unbroken
    of_a_pair = outer(of_a_site)
    one, other = np.indices((len(unbroken), len(unbroken)))
    in_one_slice = unbroken[np.minimum(one, other)] * unbroken[abs(one - other)]
    for qubits in slice_qubits:
        of_a_pair[np.ix_(qubits, qubits)] = in_one_slice

    both_set = (1 - np.add.outer(state.singles, state.singles) + state.pairs) / 4
    singles = 1 - 2 * state.occupations() / of_a_site
    return Spins(singles, 4 * both_set / of_a_pair - 1 + np.add.outer(singles, singles))
