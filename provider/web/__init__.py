"""The provider's HTTP side."""
