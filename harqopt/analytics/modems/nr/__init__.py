"""The `nr` modem: a fast model that is fitted to the bit-level link. Start at `modem`."""
