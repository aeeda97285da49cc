"""What `forecaster inspect` says of the first records of a file or a topic."""
