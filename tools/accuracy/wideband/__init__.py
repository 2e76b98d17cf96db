"""The audit of links with taps, antennas and layers: `python -m tools.accuracy.wideband`."""
