"""The programme of record in words and tables: reviews, status, and each asset's story."""
