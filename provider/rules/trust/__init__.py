"""Detectors of faulty and invented readings. Each gathers evidence and says what it amounts to."""
