"""Numba kernels and FFT plans: arrays in, arrays out, no validation and no imports from above."""
