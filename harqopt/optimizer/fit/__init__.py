"""Work on a measured trace: fitting a fading law to it."""
