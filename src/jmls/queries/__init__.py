"""Queries of a model on data: the likelihood, modes, states and forecasts."""
