"""What all passes over the data share: Kalman and RTS steps, tables, sums and buffers."""
