"""Playing rules of link adaptation, packet by packet.

An `Episode` holds what is the same for every rule: the reports, the packets and the link. A `Rule`
chooses a candidate for each packet, and `engine.play` counts the results of those choices. An
episode comes from a trace, or from `simulated`. Nothing here knows a policy or a file. Importing
these modules loads Numba.
"""
