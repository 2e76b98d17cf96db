"""Outage by importance sampling, for any modem and any fading law. See docs/modems.md.

From the bottom: `points` are the quasi-random numbers, `path` is what one receiver hears, `mixture`
draws its deep fades, starting from `first_mixture`, `receiver` estimates its outage, and `model`
puts the protocol together. `bit_level` measures the same outage on the bit-level link.
"""
