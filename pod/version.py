"""The release. pyproject.toml takes it from here."""

__version__ = "0.3.0"
