"""The values in bricks: all of them for a cheap field, and as few as will do for a costly one."""
