"""`sov risk` and `sov trades`."""
