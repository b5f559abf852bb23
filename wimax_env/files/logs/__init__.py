"""Reading channel logs as the tools of the field write them."""
