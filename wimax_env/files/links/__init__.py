"""Files of `Links`: arrays from NumPy or MATLAB, and long tables."""
