"""The formats of files, which are told by their content, and the files in a folder."""
