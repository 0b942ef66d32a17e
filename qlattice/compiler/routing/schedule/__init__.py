"""When each swap and each bond runs.

Layouts go in; a swap schedule, and the operations of a segment on it, come out.

Read ``swap_schedule``; then ``annealing`` with its ``state``, ``cost`` and ``moves``; and last
``operations``.
"""
