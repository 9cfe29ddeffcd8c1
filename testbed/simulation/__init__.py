"""A crowd played through the provider's own rules, in memory and with no broker."""
