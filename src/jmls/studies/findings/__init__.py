"""Turning a study's scores into summaries, curves and verdicts on claims."""
