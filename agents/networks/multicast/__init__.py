"""What the shared network needs to schedule one frame of one video."""
