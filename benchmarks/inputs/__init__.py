"""Crowds, recordings and trials that several benchmarks are given."""
