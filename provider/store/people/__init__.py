"""Accounts: who they are, what they agreed to, what they are told, and their erasure."""
