"""Schedules, light time, Doppler and the noise budget."""
