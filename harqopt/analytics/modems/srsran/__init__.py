"""srsRAN's default PUSCH receiver, as a loss against the `nr` model. Start with `modem`."""
