"""From bytes and files to records, one file for each format."""
