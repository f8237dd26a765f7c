"""The programme of record: the journal, and what its entries add up to."""
