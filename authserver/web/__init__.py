"""HTTP: the guard, the protocol endpoints and the pages. Each parses, calls and renders."""
