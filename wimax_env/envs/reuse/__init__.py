"""`WimaxReuse-v0`: one frame of a cell whose relays share bands."""
