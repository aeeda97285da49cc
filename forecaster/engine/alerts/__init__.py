"""Following each alert until its outcome is known."""
