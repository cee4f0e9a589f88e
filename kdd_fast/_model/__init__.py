"""The linear model, its noises, and logs simulated from them."""
