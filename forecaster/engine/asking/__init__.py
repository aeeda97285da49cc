"""Answers to questions about stored threads, whichever store holds them."""
