"""What a run found, as plain data, and how that is put together."""
