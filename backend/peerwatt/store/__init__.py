"""The database: signed inputs, the outbox and the index of events."""
