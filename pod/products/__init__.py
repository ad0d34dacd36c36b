"""Science that goes on from orbits or densities. Each has its method, its driver and its report."""
