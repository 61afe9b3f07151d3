"""Pareto kernels on an `(n, m)` array of objectives, all minimised.

They work under jit and vmap. A row that `mask` leaves out, or that holds a NaN, takes no part.
Equal rows do not dominate each other. NumPy input keeps its precision, whatever JAX's is.
"""

from jmoga.pareto._public import cluster, dealer, dominance_matrix, non_dominated, ranks

__all__ = ["cluster", "dealer", "dominance_matrix", "non_dominated", "ranks"]
