"""The audit of the `nr` modem: the link against stored values, and the model against the link."""
