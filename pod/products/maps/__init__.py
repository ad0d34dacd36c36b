"""Gravity maps from line-of-sight accelerations."""
