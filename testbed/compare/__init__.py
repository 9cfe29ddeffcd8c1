"""Several schemes on one crowd, through the provider's rules and with no broker."""
