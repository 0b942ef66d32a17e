"""A quantum-simulation compiler for 1+1 dimensional causal triangulations.

The names in ``__all__`` are the public interface. They are listed in ``__init__.pyi``, and each is
imported when it is first used.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
