"""From bytes to a grid of cells, and from a grid to dated series."""
