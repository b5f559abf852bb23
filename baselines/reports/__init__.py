"""Comparisons as terminal tables and as plots."""
