"""The paper's Algorithms 1 and 2, and the particle smoothers of PSAEM and PSEM."""
