"""Quick algorithms that schedule one cell, and the plan that they return."""
