"""Loaded once by the process that tests fork from, so that no child starts Numba again.

It must compile no circuit: a child would wait for ever on the threads that Qiskit had started.
"""

import gc

import qlattice as ql

ql.decode_shots(ql.ForkLattice(2, 2), ["0011"])
gc.freeze()  # A collection in a child would copy every page of the parent.
