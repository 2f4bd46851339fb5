"""`factor`: asset correlations of sovereigns and firms."""
