"""The totals of some packets, from which every score of a rule follows.

Totals lie along the last axis of an array of floats, so those of several sets of packets add up.
The constants below are the positions along that axis.
"""

# All packets, whether a rule sent them or not.
STARTS = 0
# The packets that were sent.
SENT = 1
# The packets that were sent and never decoded.
LOST = 2
# The packets whose first round failed.
FIRST_FAILED = 3
# The rounds used. A packet that is not sent takes one round.
ROUNDS = 4
# The summed rates of the decoded packets. BITS over ROUNDS is the LTAT.
BITS = 5
# As BITS, on the link's carrier. MEGABITS over ROUNDS is the throughput in Mbit/s.
MEGABITS = 6
# The length of the axis.
TOTALS = 7
