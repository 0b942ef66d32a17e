"""Where circuits run, and what is kept on disk meanwhile.

A profile and a batch of circuits go in; a saved plan and saved counts come out.

Read ``providers``, ``profiles``, ``base`` and ``select``; ``plan``, ``planning``, ``echoes`` and
``store``; then ``local`` and ``fake`` for simulators, ``twirling``, and ``status`` and the packages
``remote`` and ``ibm`` for paid jobs.
"""
