"""Normal components whose covariance is a few factors and a diagonal."""
