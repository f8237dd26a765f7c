"""Why an asset has its work, or has none: the sentences of `why`."""
