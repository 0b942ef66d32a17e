"""Scans over the keys of an experiment.

An experiment and lists of values go in; a run folder for each point, a CSV and a report come out.

Read ``axes``, ``sweep``, ``workers``, ``cluster`` and ``paid``.
"""
