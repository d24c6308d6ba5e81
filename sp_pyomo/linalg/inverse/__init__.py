"""The inverse of a fit's reduced Hessian, which is the covariance of its variables."""
