"""Triangulations, and the lattice of bits that encodes them. Nothing here imports Qiskit.

Bit arrays, bitstrings or integer strings go in; triangulations and their properties come out.

Read ``topology``, ``couplings``, ``triangulation`` and ``lattice`` first, with ``positions`` for
where forks may stand, and ``ring`` for the second way to hold them. Then ``encoding``, which is
what other packages know of the qubits, with ``fork_encoding`` (on ``column_curvature``) and
``ring_encoding``; and ``shots``, which decodes in bulk (on ``packing``, ``kernels`` and
``shot_forms``). After those come ``multiplicity``, ``placements``, ``enumeration``, ``strings`` and
``moves``. ``mesh`` and ``drawing`` are for export and pictures.
"""

from qlattice.geometry import strings

__all__ = ["strings"]
