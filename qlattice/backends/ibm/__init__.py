"""The life of a job on IBM's devices.

A saved plan and its circuits go in; saved counts come out. No token does.

Read ``service``, ``device`` and ``job``.
"""
