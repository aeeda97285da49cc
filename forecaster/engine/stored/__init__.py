"""A thread as bytes, in every version that a release has written."""
