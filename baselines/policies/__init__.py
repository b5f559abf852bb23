"""The reference policies: the public `Reference`, then a file for each family."""
