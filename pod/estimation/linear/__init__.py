"""The linear problem about one set of orbits, from its rows to its solution."""
