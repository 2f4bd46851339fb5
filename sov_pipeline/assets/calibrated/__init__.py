"""`calibrated`: how spreads move, alone and together."""
