"""Experiment files, the kinds of experiment, run folders and sweeps."""
