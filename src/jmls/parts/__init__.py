"""The parts of Algorithm 3 as users take them: thin faces on the samplers and on `em`."""
