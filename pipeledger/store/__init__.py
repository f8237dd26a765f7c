"""What happened: events, the ledger on disk, and its SQL views. Knows no hydraulics."""
