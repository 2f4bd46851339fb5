"""Files with one thing a row, such as holdings."""
