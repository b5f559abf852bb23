"""The problem itself: radios, cells, objectives and allocations."""
