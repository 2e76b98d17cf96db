"""A bit-level 5G NR link: LDPC coding by TS 38.212, Gray QAM and a sum-product decoder.

`allocation` sizes a packet, `transport` says which code bits each round sends, and `link` plays it:
`code_blocks` takes its blocks through the `demapper` and the `decoder`. `peeling` tells the `nr`
model what decodes without noise. Numba is loaded when packets are first played.
"""

from harqopt.analytics.nr_link.allocation import allocated_bits
from harqopt.analytics.nr_link.link import play
from harqopt.analytics.nr_link.transport import Transport

__all__ = ["Transport", "allocated_bits", "play"]
