"""From the data folder into the input tables. Only files that changed are read."""
