"""The life of a run.

An experiment and a backend go in; a folder with counts, a result and a report comes out.

``launch`` has the public functions, and ``run`` the object that they return. An experiment passes,
in this order, through ``request``, ``planned``, ``refusal``, ``folder``, ``jobs`` (on ``budget``)
and ``outcome``. ``preview`` and ``export`` stop before the folder.
"""
