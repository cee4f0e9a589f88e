"""The asv suite (`bench_*.py`), and the logs and measures that it shares with scripts/."""
