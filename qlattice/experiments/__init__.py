"""Experiments, from their files to their reports.

An experiment file goes in; a run folder or a sweep folder comes out.

Read ``keys``, the package ``kinds`` (with ``start_states``, ``ring_starts`` and ``own_terms``) and
``experiment``; then the packages ``runs`` and ``sweeps``.
"""
