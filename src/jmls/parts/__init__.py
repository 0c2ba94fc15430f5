"""The parts of Algorithm 3 for users: thin wrappers of the samplers and of `em`."""
