"""What the columns of an unknown table mean, and the ways in which they might hold threads."""
