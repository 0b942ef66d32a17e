"""Routing for any circuit of plain gates, in which a swap that joins a gate costs little.

Read ``cores``, which cuts a circuit into its two-qubit gates and finds which of them commute. Then
``beam`` searches for cheap swaps, ``placement`` finds where the qubits should sit, and ``route``
keeps the best of all tries and writes it out.
"""
