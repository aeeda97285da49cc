"""The Hawkes process as a branching process: count distributions from generating functions."""
