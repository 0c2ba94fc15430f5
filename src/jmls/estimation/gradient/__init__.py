"""The likelihood as a function of free coordinates, and quasi-Newton steps on it."""
