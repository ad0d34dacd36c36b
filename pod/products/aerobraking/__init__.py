"""A Monte Carlo of aerobraking campaigns."""
