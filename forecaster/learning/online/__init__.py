"""Learning as the events go by: which threads to keep, when to fit again, and whether to adopt the result."""
