"""Compiled code and the arrays that it works on. Nothing here is public."""
