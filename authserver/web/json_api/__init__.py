"""Serves the operations of `authserver.api` over HTTP."""
