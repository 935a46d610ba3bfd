"""Descriptions of the noise, and the `PlantSet` they give. May import `_estimates` and below."""
