"""Statistical models as modules."""

__all__: list[str] = []
