"""The audit of `tune`: its choices on fresh packets, beside the best of a dense grid."""
