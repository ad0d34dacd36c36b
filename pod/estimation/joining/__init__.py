"""The normal equations of finished fits, and how they are added to one another or to a new fit."""
