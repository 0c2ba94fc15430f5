"""What the jobs do: draw systems and data, fit, and score."""
