"""Loaded once by the process that tests fork from, so that no child loads the kernels again."""

import gc

from qiskit.transpiler import CouplingMap

import qlattice as ql

_h = ql.ActionHamiltonian(ql.ForkLattice(2, 2), -0.5)
ql.compile_circuit(ql.trotter_circuit(_h, 1, 1), CouplingMap.from_line(4))
ql.decode_shots(_h.lattice, ["0011"])
gc.freeze()  # A collection in a child would copy every page of the parent.
