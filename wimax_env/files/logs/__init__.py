"""Measured channel logs. `traces.load_traces` takes each file through these steps:

1. `sources` opens it as text.
2. `formats` cuts that into rows, and `header` says which column is which, by what `tools` knows.
3. `rows` parses them into arrays, with `timestamps`. `damage` counts the bad ones.
4. `ids` groups the rows by phone.
5. `phones` gives each phone one value a second.
"""
