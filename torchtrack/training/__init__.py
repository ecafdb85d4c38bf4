"""Train detectors and fit models, under Lightning."""

__all__: list[str] = []
