"""A trial's folder, keys, address and plug-ins, and which provider leads it."""
