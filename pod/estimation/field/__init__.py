"""The higher terms of the gravity field: tens of thousands of linear values, each with a prior."""
