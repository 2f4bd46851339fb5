"""`attribution`: what each portfolio and index made, and why."""
