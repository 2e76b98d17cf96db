"""Fields, validation, grids, readers and rate sets."""
