"""A run's settings, and what it stores."""
