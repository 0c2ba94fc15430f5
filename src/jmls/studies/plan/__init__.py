"""Planning a study: its config, grid and blocks, and which results are out of date."""
