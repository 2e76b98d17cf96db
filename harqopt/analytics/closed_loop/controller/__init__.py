"""A controller that is told nothing of the channel, and holds the residual BLER.

It keeps tables on average for many classes of channel. The reports pick a class and a mean SNR, the
number of rounds that packets take corrects that SNR, and every loss backs it off for a while.

`classes` lays the tables out, `outages` samples each class, and `tables` chooses their entries.
`design` joins them with the constants of `tuning` into a `spec.ControllerSpec`. `kernels` and
`estimators` run it, `rule` plays it on an episode, and `controller.h.in` has the same calls in C,
which `c_text` fills in.
"""
