"""`sbbs`: sovereign bond-backed securities, their yields and their tail risk."""
