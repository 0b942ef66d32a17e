"""Circuits that are chosen by simulating them. All of this is classical.

A Hamiltonian and a wanted accuracy go in; a circuit, or a number of steps, comes out.

For the ground state read ``ansatz``, ``optimise`` (on ``landscape``), ``assessment`` and
``ground_state``, which keeps its work in ``cache``. For a quench read ``accuracy``, which compares
with exact evolution on ``probes``; and for its tuned form ``tuned_formula``, ``formula_fit`` and
``quench``.
"""
