"""From welded crossings to triangles, quads or sharp edges, with their looks. Start at `finish`."""
