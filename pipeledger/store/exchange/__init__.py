"""Working apart: merging one ledger into another, and bundles."""
