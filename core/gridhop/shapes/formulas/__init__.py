"""The language of formulas.

tokens       text, as typed or pasted, into words and signs
parser       the grammar
functions    what the names of functions mean
conditions   comparisons, and choosing by them
powers       arithmetic that high powers do not overflow
"""
