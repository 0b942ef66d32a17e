"""From counts to a result.

Saved counts go in; weighted ensembles, estimates and verdicts come out.

Read ``ensemble``, ``rules``, ``result``, ``reading`` (on ``mitigation``), ``energy``, ``columns``,
``exact_evolution``, ``error_checks`` ``comparison`` and ``ground_comparison``. ``counts_file``
reads the counts that users bring.
"""
