"""A model as Blender data, and the way between that and the core's shapes and meshes."""
