"""Time, frames, the planetary ephemeris, ground stations and data files."""
