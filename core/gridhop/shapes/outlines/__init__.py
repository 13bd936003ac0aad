"""Closed polygons in a plane, as a region with a signed distance.

crossings   cut the contours wherever they meet
region      which of the pieces bound the region
distance    the signed distance to those
strokes     how narrow the region is at each place, which limits rounding
"""
