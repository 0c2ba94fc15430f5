"""The figures and pages of the studies and of the paper."""
