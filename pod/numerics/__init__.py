"""What the numerical code shares: vectors of eight, elementary functions and factorisations."""
