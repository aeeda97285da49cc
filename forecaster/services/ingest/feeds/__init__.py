"""The live sites that `follow` reads, a file each. All but `poll` are named for the preset that reads them."""

SITES = "hackernews", "bluesky", "discourse"
POLL = "poll"
BLUESKY_API = "FORECASTER_BLUESKY_API"  # where to ask for the text of older posts
# Credentials come only from the environment, since any user of a machine can read a command line.
DISCOURSE_KEY, DISCOURSE_USER = "FORECASTER_DISCOURSE_API_KEY", "FORECASTER_DISCOURSE_API_USERNAME"
