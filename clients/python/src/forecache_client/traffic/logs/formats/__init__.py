"""The formats. `presets` and `records` hold the known ones as data, and `registry` chooses among them."""
