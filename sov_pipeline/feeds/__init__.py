"""Files in, tidy quotes out."""
