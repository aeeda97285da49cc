"""The folder of `run`. Nothing else knows its files, or SQLite."""
