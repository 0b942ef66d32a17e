"""The quantum model: bonds, Hamiltonians and states.

A lattice and couplings go in; Pauli sums, sparse matrices, spectra and exact evolution come out.

Read ``bonds``, ``terms`` (on ``paulis``) and ``hamiltonians`` (with ``patches``). The exact solvers
are ``sector`` (with ``levels``), ``evolution`` and ``ramps``, on ``amplitudes``. For the ground
state there are ``settings`` and the package ``projector``. ``path_integral`` stands apart.
"""
