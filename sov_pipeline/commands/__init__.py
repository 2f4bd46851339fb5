"""What each `sov` command does."""
