"""The files that have arrived, and the one history that they make."""
