"""Deleting raw readings once they are past `store.retention_days`."""

from provider.settings.sections import Settings

_HOUR_S, _DAY_S = 3600, 86_400


def earliest_kept(settings: Settings, now: float) -> float:
    """Readings before this time are deleted, and refused. Blocks go by whole hours, so it is one."""
    days = settings.store.retention_days
    if days == "forever":
        return 0.0
    return max(0.0, (now - days * _DAY_S) // _HOUR_S * _HOUR_S)
