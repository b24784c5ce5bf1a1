"""What every other package stands on: settings, database, clock and keyring."""
