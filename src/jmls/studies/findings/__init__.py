"""From scores to summaries, curves and claims."""
