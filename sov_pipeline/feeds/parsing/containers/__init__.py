"""The forms that a table is saved in, each opened as rows of cells."""
