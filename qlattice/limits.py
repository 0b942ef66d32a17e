"""The sizes of problem that several packages share. docs/experiments.md lists every limit."""

QUICK_STATE_QUBITS = 20
"""Up to here a whole state vector takes 16 MB and seconds, so it is used wherever it helps."""
MAX_EVOLVED_QUBITS = 26
"""Exact evolution keeps three vectors, and decoding lists every array. Here that takes 5 GB."""
MAX_STATE_VECTOR_QUBITS = 28
"""Aer's one vector then takes 4 GB."""
MAX_HAMILTONIAN_QUBITS = 4096
"""Past this, building the terms and circuits alone would take minutes."""
