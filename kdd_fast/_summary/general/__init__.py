"""The general measurement difference method (MDM): the mean and covariance of w, and of v if asked."""
