"""What a run of the workflow needs from its machine: a lock, triggers, and Slurm."""
