"""`indices`: each scheme's weights, and what they earn."""
