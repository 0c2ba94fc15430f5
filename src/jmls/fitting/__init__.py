"""What users call to fit a model: `fit`, `select_order`, the result and its report."""
