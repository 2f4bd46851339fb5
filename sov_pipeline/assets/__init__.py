"""One module per warehouse schema: each table's declaration beside the function that builds it."""
