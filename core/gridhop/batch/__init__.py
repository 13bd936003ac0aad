"""Many inputs to many mesh files, for `gridhop mesh` in and out of Blender.

inputs    what was typed → sources
outputs   sources → file names, refusing any that clash
job       one source → one file, in stages; a failure stays in its job
runner    jobs → finished jobs: here, or on an executor from `workers` or `cluster`
signals   Ctrl+C and kills
host      what Blender does differently
"""
