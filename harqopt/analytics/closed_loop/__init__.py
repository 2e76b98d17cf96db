"""Playing rules of link adaptation packet by packet."""
