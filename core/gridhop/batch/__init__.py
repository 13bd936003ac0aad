"""Many inputs to many mesh files, for `gridhop mesh` in and out of Blender.

inputs    what was typed → sources
outputs   sources → file names, refusing any that clash
task      one source and its file, as data that can go to another process
loading   a source → its scene, thickened, hollowed and turned as asked
stages    takes a task onward: load, mesh, reduce, write
runner    tasks → finished tasks: here, or on an executor from `workers` or `cluster`
signals   Ctrl+C and kills
hooks     what Blender does differently
"""
