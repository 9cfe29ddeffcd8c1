"""Browsers, and people who use the pages in them."""
