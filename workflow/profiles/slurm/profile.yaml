executor: slurm
jobs: 100
# The rules in a group run one after the other, on one CPU.
cores: 1
local-cores: 2
# Each retry asks for twice the memory and time.
retries: 2
keep-going: true
latency-wait: 60
# sacct never answers on a cluster without accounting.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
# Scheduling a job costs about 10 s.
config:
  - job_seconds=120
