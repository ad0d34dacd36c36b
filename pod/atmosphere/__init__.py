"""Density sources and their modifiers."""
