"""Playing rules of link adaptation, packet by packet.

An `Episode` holds all that every rule meets alike: the reports, the packets and the link. A `Rule`
chooses a candidate for each packet, and `engine.play` counts what comes of those choices. Nothing
here knows a policy or a file. Importing these modules loads Numba.
"""
