"""Experiments, from their files to their reports.

An experiment file goes in; a run folder or a sweep folder comes out.

Read ``keys``, the package ``kinds`` and ``experiment``; then the packages ``runs`` and ``sweeps``.
The kinds share ``start_states``, ``ring_starts``, ``ground_start``, ``ground_check``, ``own_terms``
and, for a dry run, ``sizes``.
"""
