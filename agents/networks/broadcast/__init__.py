"""The network that schedules a broadcast, and its input."""
