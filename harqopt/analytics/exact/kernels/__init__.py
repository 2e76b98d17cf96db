"""Compiled forms of the evaluator's busiest steps, for long work. Each module loads Numba.

A kernel does the operations of the NumPy step that it names, and the two agree up to rounding. The
last digits can differ, because the CPU decides the order of OpenBLAS's sums and whether a multiply
and an add are rounded once or twice. Exponentials and logarithms are left to NumPy.

Kernels work on eight numbers at a time, with `_numba.f64x8`, and write into arrays that the caller
gives them. `panels` holds the matrix product that they have in common.
"""
