"""The log, its runs, and the windows and taps that cancel the state from it."""
