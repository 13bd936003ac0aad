"""Keeps each model's mesh in step with its shapes.

remeshing   one model, now: what is wanted, whether the mesh has it, and the upload
following   one model while it is being edited: the mesh at rest, patched
overlay     those patches as temporary Blender data
scheduler   which of that to do next, in time slices
interface   what the artist is in the middle of
display     progress, and redrawing the panel
handlers    what Blender's events mean for the models
"""
