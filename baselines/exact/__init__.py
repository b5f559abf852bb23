"""Three independent ways to the exact optimum."""
