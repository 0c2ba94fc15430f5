"""The collapsed, exact and discrete filters, and Viterbi's algorithm."""
