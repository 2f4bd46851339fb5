"""The tables, a folder a subject: each declaration beside the function that builds it."""
