"""Fading laws: how the power gain of a link varies over the rounds of a packet. See `law`."""
