"""Statistics that watch one feature, or a few, through scores: K numbers for each row.

Arrays start with the B samples. A sample has n rows, and k = 1..n-1 splits it after its k-th.
"""
