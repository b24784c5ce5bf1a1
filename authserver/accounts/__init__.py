"""Users and admins, their passwords and their browser sessions."""
