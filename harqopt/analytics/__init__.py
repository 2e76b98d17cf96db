"""The channel model and its outage: arrays in, arrays out."""
