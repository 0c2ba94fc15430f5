"""Support for running the workflow: a folder lock, rerun triggers, and Slurm."""
