"""The kernels of the Gaussian-sum filter and its smoother."""
