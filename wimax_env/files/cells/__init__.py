"""Cell files: tables with a row for each relay or SS, and a versioned JSON form."""
