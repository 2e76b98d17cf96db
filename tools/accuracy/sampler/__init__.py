"""The audit of the importance sampler under the ideal code, where it is the only error."""
