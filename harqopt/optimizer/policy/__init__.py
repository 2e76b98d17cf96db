"""Building policies, explaining their choices and checking them by simulation. See `build`."""
