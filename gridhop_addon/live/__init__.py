"""Keeps each model's mesh in step with its shapes.

remeshing   one model, now: what is wanted, whether the mesh has it, and the upload
scheduler   previews and refinement in time slices
display     progress, and redrawing the panel
handlers    what Blender's events mean for the models
"""
