"""Recorded tracks, read from other tools' files.

A reader translates and does not judge: a row with no position or an absurd level becomes a reading
like any other, so that the provider's one validation path counts it by reason.
"""
