"""The public library. What `__all__` lists here is stable; every other module may change."""

__all__ = ["incentives"]
