"""An OAuth 2.1 and OpenID Connect server for people, services and agents."""
