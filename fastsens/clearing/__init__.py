"""Least-cost dispatch and its prices."""
