"""`WimaxMulticast-v0`: one frame of one cell."""
