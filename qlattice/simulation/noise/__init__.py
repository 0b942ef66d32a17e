"""Simulate a device's noise: Aer's model of it, run by kernels that suit long, shallow circuits.

A compiled circuit and a calibrated target go in; counts come out.

Read ``fake_devices`` and ``channels``, with ``harsh``; then ``sampler``, which chooses between
``density`` (exact), ``majoranas`` (free fermions) and ``trajectories`` (any number of qubits).
``exposure`` and ``propagation`` serve forecasts.
"""
