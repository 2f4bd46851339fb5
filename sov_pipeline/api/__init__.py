"""What the commands and notebooks share."""
