"""What the minimiser is given: one arc, all arcs, or the drag along fixed orbits."""
