"""What all environments share, and a folder for each kind."""
