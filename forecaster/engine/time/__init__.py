"""What time it is by the events, and how much of the latest time has really been seen."""
