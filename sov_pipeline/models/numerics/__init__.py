"""What the models share: arrays, compilation, covariances and the normal distribution."""
