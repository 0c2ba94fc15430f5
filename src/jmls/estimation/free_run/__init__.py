"""`focus="simulation"`: the search for the model whose free run is closest to the data."""
