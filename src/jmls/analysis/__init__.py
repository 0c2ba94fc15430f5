"""The input-output behaviour of a model's modes: H2 error, mode matching and Bode data."""
