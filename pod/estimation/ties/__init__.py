"""What concerns several arcs but not all: links at their joints, and the radar's landmarks."""
