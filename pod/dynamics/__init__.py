"""Forces, the integrator, trajectories and variational equations."""
