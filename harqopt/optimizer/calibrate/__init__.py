"""`harqopt calibrate`: from logged transmissions to the BLER curves of the user's own receiver.

Start at `api`. `sizes` finds how each packet was sent, and `analytics.modems.logged` fits the
receiver. `refusals` declines a log that cannot show one. `curves` tabulates the fit, and `notes`
says what it found and what to doubt.
"""
