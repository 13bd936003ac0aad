"""What to show of a model while it is being edited: the mesh at rest, patched where edits reach.

drag      which faces give way, and to what
pace      how coarse a patch must be to come in time
pieces    the parts that a host is given
band      joins a coarse patch to the rest
shading   hides the cuts between pieces
surgery   array work that those share
"""
