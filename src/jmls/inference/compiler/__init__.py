"""What the kernels are written with: small matrices, vector lanes and cached compilation."""
