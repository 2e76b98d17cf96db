"""Episodes on simulated channels.

`simulate.py` leads through the work. `schedule` times the packets and the reports under some
`conditions`, and cuts them into blocks. In each block `amplitudes` draws the fast fading, and
`levels` the mean SNR. `flat` or `wideband` then turns those into reports and decoded packets.
"""
