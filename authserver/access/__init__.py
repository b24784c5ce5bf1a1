"""Who may do what: resources, their abilities, roles and role grants."""
