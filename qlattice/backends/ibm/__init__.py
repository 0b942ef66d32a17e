"""IBM Quantum, as a remote provider.

A saved plan and its circuits go in; saved counts come out. No token does.

Read ``connection``, ``device`` and ``provider``.
"""
