"""The Gaussian-sum filter and smoother, and the fit of its likelihood."""
