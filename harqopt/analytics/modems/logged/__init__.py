"""A receiver that is learnt from logged transmissions, as a smooth loss against the `nr` model.

`reference` has that model's waterfalls, and `receiver` the BLER that some parameters make of them.
`prior` says how smooth the parameters are over the MCSs, and `fit` finds them.
"""
