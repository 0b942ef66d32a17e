"""From counts to weighted ensembles of geometries, mitigation, and comparison."""
