"""`WimaxStream-v0`: frame after frame of a changing cell."""
