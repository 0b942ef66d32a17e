"""From counts to a result.

Saved counts go in; weighted ensembles, estimates and verdicts come out.

Read ``ensemble``, ``result``, ``reading`` (on ``mitigation``) and ``comparison``. ``counts_file``
reads the counts that users bring.
"""
