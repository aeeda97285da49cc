"""Running totals as they were read from time to time: a thread's count in its snapshots, and its signals.

A *reading* is a time and a total. `series.py` keeps one thread's, and `table.py` those of a corpus. The other files say
what can be concluded from them.
"""
