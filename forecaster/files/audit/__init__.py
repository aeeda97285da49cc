"""Checks on files as they are read: bad rows, odd times, stated totals, and records left unread."""
