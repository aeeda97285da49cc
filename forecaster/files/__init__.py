"""Exports: reading files and folders, auditing what they hold, and `inspect`."""
