"""What is made of a solution: scores against the truth, and the drag budget."""
