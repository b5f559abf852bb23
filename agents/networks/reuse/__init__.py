"""The network that schedules a cell whose relays share bands, and its input."""
