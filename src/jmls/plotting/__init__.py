"""The style, labels and ticks that all figures share."""
