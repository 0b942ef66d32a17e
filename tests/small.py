"""Small experiments for tests."""

import qlattice as ql


def experiment(kind, slices=2, columns=3, topology="cylinder", **keys):
    lattice = {"slices": slices, "columns": columns, "topology": topology}
    return ql.load_experiment({"lattice": lattice, "experiment": {"kind": kind}}).replace(**keys)
