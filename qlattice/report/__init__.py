"""What a result looks like.

A result, or the rows of a sweep, go in; tables, plots and one HTML page come out.

Read ``rows``; ``tables``, ``plots`` and ``spacetimes``; ``page``, ``snapshots``, ``ring`` and
``chosen``; then ``answer``, ``run``, ``summary`` and ``sweep``.
"""
