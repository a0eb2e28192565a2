"""Rows as flat columns, and how each pattern language counts, draws and matches.

The kernels here often cast an index to `np.uint64` or `np.uint32`. That is for speed: numba checks every signed index
for a negative value, which also keeps a loop from being vectorised.
"""
