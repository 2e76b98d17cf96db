"""Channels with several subcarriers or antennas: tapped delay lines.

`profiles` has the taps, `antennas` their correlation, and `law` joins them into the `Tdl` of one
scenario. `analytics.wideband` finds its outage.
"""
