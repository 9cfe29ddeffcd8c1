"""A trial's data in and out: backup, moving the store, import and export."""
