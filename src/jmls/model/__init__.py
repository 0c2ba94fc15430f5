"""The model, equation (1) of the paper, with its chain, its lags, simulation and its file."""
