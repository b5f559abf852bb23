"""How agents are trained."""
