"""Signing keys, the claims of tokens, and the list of revoked ones."""
