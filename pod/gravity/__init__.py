"""Gravity fields and the harmonic kernel."""
