"""The kernels in Numba. Each file mirrors its namesake in csrc/kernels, function for function.

They run on the same isaacs_filter in memory. The inequalities behind each bound are stated once, beside
the C, and in docs/guarantee.md.
"""
