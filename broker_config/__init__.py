"""Broker configuration files, shipped in the wheel so that the product and the tests share them."""
