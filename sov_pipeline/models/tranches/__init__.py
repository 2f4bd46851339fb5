"""The losses of a pool of bonds, and the yields of its tranches."""
