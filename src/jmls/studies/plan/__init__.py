"""What a study is to compute: its config, grid and blocks, and what is out of date."""
