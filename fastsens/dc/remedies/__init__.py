"""Remedial actions: openings, bus splits and the user's own, each under all contingencies."""
