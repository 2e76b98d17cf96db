"""Compiling hot loops with Numba: the decorator, its cache, and vector registers.

Importing this package loads nothing. Only `library` imports Numba itself.
"""
