"""Compiled kernels on sparse matrices and graphs: arrays in, arrays out.

This package is private to fastsens. Its names may change in any release.
"""
