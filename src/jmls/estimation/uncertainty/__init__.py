"""How certain a fit is: standard errors, intervals and drawn models."""
