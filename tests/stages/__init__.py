"""Every stage, with a way to make its input. Each module here has STAGES, and may have NOT_STAGES."""

import importlib
import pkgutil

_MODULES = [importlib.import_module(f"{__name__}.{one.name}") for one in pkgutil.iter_modules(__path__)]

STAGES = {name: stage for module in _MODULES for name, stage in module.STAGES.items()}
NOT_STAGES = {name: reason for module in _MODULES for name, reason in getattr(module, "NOT_STAGES", {}).items()}
