"""Simulate a device's noise: Aer's model of it, run by kernels that suit long, shallow circuits.

A compiled circuit and a calibrated target go in; counts come out.

Read ``fake_devices`` and ``channels``; then ``sampler``, which chooses between ``density`` (exact)
and ``trajectories`` (any number of qubits). ``exposure`` and ``propagation`` serve forecasts.
"""
