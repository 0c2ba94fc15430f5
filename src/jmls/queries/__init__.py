"""What a model says about data: likelihood, modes, states and forecasts."""
