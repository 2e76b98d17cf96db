"""Measuring an outage on the bit-level link, whose packets are costly. Start at `experiment`.

For channels with taps and antennas, start at `taps`.
"""
