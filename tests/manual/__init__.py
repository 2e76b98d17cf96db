"""The README and the pages under docs/, run as a reader would run them."""
