"""What changes between two steps of a fit: outliers, the noise and learnt priors."""
