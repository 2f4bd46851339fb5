"""Series with gaps: cleaning them, their changes, and their moments."""
