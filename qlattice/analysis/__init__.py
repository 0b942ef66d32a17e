"""From counts to a result.

Saved counts go in; weighted ensembles, estimates and verdicts come out.

Read ``ensemble`` (on ``weights``), ``rules`` and ``result``. Then ``reading`` takes the ``tally``
of some ``noisy_shots`` through ``mitigation`` (on ``readout`` and its ``crosstalk``) and, if there
is a ``signal``, ``extrapolation`` and ``rescaling``, with a ``bias_forecast`` and the names of what
is ``left_out``. A ring has its own ``ring_extrapolation``, which a ``gaussian_walk`` guides.
Rescaling takes ``spins`` from ``spin_means`` through ``lattice_rescaling``, ``state_rescaling`` (on
``broken_chains`` and ``flipped_groups``) or ``ring_rescaling``, all on ``flip_clusters``, and ends
with its ``own_bias``; a small or superposed ring takes its ``sectors`` through ``sector_rescaling``
or ``superposed_rescaling`` instead, and the energy takes ``energy_rescaling``.
What the pipeline reads is in ``readers`` and ``energy``; ``listing`` and ``columns`` are for the
record and its pictures. Last come ``comparison`` (on ``exact_side`` and ``distances``),
``ring_comparison`` and ``ground_comparison``, which end in a ``verdict``; and for a quench
``exact_evolution``, ``energy_in_time`` and ``error_checks``. ``counts_file`` and ``sampler_file``
read the counts that users bring.
"""
