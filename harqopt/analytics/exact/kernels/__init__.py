"""Compiled forms of the evaluator's busiest steps, for long work. Each module loads Numba.

A kernel does the operations of the NumPy step that it names, in the same order, and so gives the
same bits. It fuses a multiply and an add exactly where NumPy and OpenBLAS do: in complex products
and in the running sums of matrix products. Exponentials and logarithms are left to NumPy.
"""
