"""From a field to a mesh: find the cells near the surface, sample them, and polygonize.

Every mesh is a solid: welded, closed, manifold, facing outward, with no face of zero area and no
two vertices at one position. Where the slope bounds hold, all methods give the same one. Features
thinner than a cell are not promised.
"""
