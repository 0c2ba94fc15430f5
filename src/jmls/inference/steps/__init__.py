"""The Kalman and RTS steps, tables, sums and buffers that all filters and smoothers share."""
