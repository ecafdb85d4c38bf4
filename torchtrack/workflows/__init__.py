"""Jobs that run the pipeline and then fit something to its results."""

__all__: list[str] = []
