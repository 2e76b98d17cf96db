"""Outage by importance sampling, for any modem and any fading law. See docs/modems.md.

From the bottom: `points` are the quasi-random numbers, `path` is what one receiver hears, `mixture`
draws its deep fades, `receiver` estimates its outage, and `model` puts the protocol together.
"""
