"""`run`: the engine, a follower, a notifier and a learner around one folder."""
