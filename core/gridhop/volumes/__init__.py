"""Fields that are known at the points of a lattice.

data       a volume, checked, hashed and stored
guessing   the level, sign and box, where nobody says them
field      its values as about a distance, even from occupancy or a narrow band
"""
