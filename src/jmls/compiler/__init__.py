"""The building blocks of the kernels: small matrices, vector lanes and cached compilation."""
