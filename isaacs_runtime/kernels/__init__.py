"""The kernels in Numba. Each file has a twin of the same name in csrc/kernels, function for function.

Both run on the same isaacs_filter in memory (csrc/types.h). The reasons, and the inequalities behind
each bound, are stated here alone. Read `switching`, then `check`, then `tube`.
"""
