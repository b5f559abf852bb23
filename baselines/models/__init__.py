"""Playing a model from any library as it was trained."""
