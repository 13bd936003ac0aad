"""Shape compression: a mesh becomes a small network."""
