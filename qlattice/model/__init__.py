"""The quantum model: bonds, Hamiltonians and states.

A lattice and couplings go in; Pauli sums, sparse matrices, spectra and exact evolution come out.

Read ``bonds``, ``terms`` (on ``paulis``) and ``bond_hamiltonian`` (with ``patches``); then
``hamiltonians`` for the fork lattice, and ``ring_hamiltonian``. The exact solvers are ``sector``
(with ``levels``), ``evolution`` and ``ramps``, on ``amplitudes``, and for the ring
``free_fermions``. For the ground state there are ``settings`` and the package ``projector``.
``path_integral`` and ``entanglement`` stand apart.
"""
