"""The estimators as typed objects: ``Lasso(folds=10)`` is the spec ``lasso:folds=10``.

The classes and their constructors' keywords are public; the fitting protocol is internal.
"""

from typing import Any

from scdask.methods import registry as _registry

__all__ = list(_registry.CLASS_NAMES.values())


def __getattr__(name: str) -> Any:
    for spec, class_name in _registry.CLASS_NAMES.items():
        if class_name == name:
            return _registry.method_class(spec)
    raise AttributeError(f"module 'scdask.methods' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
