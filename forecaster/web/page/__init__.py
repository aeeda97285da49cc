"""The page: its files, and the routes that are private to it."""
