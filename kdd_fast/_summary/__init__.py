"""The small, mergeable record of a log that every estimator works from."""
