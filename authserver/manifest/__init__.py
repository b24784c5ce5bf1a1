"""Manifests: reading one, and making the database match it."""
