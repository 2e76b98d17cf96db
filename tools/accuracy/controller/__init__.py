"""The controller beside rivals that are tuned with hindsight. `__main__.py` states the figures."""
