"""Playing policies on the same cases, and what follows from their scores."""
