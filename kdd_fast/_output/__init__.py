"""What leaves the process: saved results, exports, plots and the report."""
