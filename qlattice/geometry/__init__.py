"""Triangulations, and the lattice of bits that encodes them. Nothing here imports Qiskit.

Bit arrays, bitstrings or integer strings go in; triangulations and their properties come out.

Read ``topology``, ``couplings``, ``triangulation`` and ``lattice`` first, with ``positions`` for
where forks may stand. Then ``shots`` (decoding in bulk, on ``kernels`` and ``shot_forms``),
``multiplicity``, ``placements``, ``enumeration``, ``strings`` and ``moves``. ``mesh`` and
``drawing`` are for export and pictures.
"""
