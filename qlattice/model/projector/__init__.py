"""Quantum Monte Carlo of a ground state, by projection in imaginary time. It is classical.

A Hamiltonian with no sign problem goes in; pure estimates with error bars come out.

Read ``monte_carlo``; then ``guide`` (the trial state), ``starts`` (where the populations begin),
``population``, ``walkers`` (the kernel), ``symmetries`` and ``result``.
"""
