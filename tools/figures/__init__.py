"""The manual's pictures: `python -m tools.figures [NAME…]` draws them into docs/images."""
