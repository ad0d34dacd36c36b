"""Whole runs: simulate, estimate, score, report."""
