"""What happened in a thread, whatever the model: its count, the ages of its comments, and which of them to believe.

`thread.py` has the rules. The engine, the file commands and the learner's sample all go through them.
"""
