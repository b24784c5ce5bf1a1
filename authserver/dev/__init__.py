"""`serve --dev`: demo data, the playground and a sample API. Nothing else loads it."""
