"""The work of the workflow's jobs: drawing systems and data, fitting, and scoring."""
