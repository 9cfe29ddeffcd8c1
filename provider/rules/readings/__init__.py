"""From a device's bytes to accepted readings, and from those to walks."""
