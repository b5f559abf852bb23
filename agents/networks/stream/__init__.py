"""What the shared network adds in a stream: the later cost of serving a viewer now."""
