"""Named families, and the paper's method-of-moments baselines."""
