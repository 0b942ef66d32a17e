"""Experiments, from their files to their reports.

An experiment file goes in; a run folder or a sweep folder comes out.

Read ``keys``, the package ``kinds`` (the quench has ``start_states``) and ``experiment``; then the
packages ``runs`` and ``sweeps``.
"""
