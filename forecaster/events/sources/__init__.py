"""The shapes of each site's own records."""
