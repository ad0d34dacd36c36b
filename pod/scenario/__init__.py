"""From TOML to validated settings to the objects of a study."""
