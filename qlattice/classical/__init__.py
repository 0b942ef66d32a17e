"""CDT without a quantum computer: its exact solution, Monte Carlo, and error bars.

A number of slices, a coupling and a topology go in; exact values and estimates come out.

Read ``measure``, then ``exact`` (on ``closed_forms`` and ``transfer``). For sampling, read
``monte_carlo`` and ``stream``; the samplers ``pachner`` and ``direct`` (on ``walks`` and
``bands``); the table of ``observables`` (on ``estimators``, ``recorders`` and ``distances``);
``statistics``, ``convergence``, ``result`` and ``checkpoint``. ``geometry_observables`` serves the
quantum side, and ``fixed_volume`` sums over the number of slices.
"""
