"""The JSON API, as plain functions. `web` serves them as routes, and `cli` as commands."""
