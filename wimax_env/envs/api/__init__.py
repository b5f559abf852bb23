"""Gymnasium's single and vector interfaces, for every kind of environment."""
