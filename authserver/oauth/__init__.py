"""The protocol: clients, endpoints and grants. It knows nothing of Flask."""
