"""Modems: rules by which a receiver decodes what it has heard. Each is a `model.Modem`."""
