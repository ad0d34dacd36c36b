"""How good a solution is: its scores, its errors and what a simulation put in."""
