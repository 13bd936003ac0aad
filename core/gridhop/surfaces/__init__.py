"""Triangle meshes as distance fields, on NumPy alone.

data       a mesh as it was given: checked, hashed and stored
mending    welding, turning faces to agree, and closing holes
winding    the winding number, by counting `crossings` and summing solid `angles`
exposed    the faces that part the inside from the outside
nearest    exact distances to a set of triangles
solid      all of these together: the signed distance
layers     the same for a closed mesh that is edited a part at a time
spurs      the tips of a field's wedges, which its mesh is too coarse to reach
transform  a quicker, rougher distance, from samples of a field and with no mesh
"""
