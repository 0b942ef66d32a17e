"""The quantum model: bonds, Hamiltonians and states.

A lattice and couplings go in; Pauli sums, sparse matrices, spectra and exact evolution come out.

Read ``bonds``, ``hamiltonians``, ``amplitudes``, ``sector`` and ``evolution``. For the ground state
there are ``settings`` and the package ``projector``. ``path_integral`` stands apart.
"""
