"""The problem as flat arrays, and what the kernels of the search and of the bound share."""
