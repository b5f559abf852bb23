"""`WimaxBroadcast-v0`: several programmes of graded quality, scheduled from late reports."""
