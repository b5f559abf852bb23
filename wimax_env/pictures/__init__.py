"""Pictures of a cell and its tables. Matplotlib loads only when one is drawn."""
