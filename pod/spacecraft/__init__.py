"""The spacecraft as the forces meet it."""
