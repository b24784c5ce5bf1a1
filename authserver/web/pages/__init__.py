"""The pages that people see, served by Flask."""
