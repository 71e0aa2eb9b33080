"""hypothesis strategies, for testing your own policies and bounds."""

from boundkit.verify.strategies import systems

__all__ = ["systems"]
