"""The Herman–Kluk propagator, with an error bar on every estimate. Start at `propagate`.

The names in `__init__.pyi` are the public interface; submodules are internal. Each name is imported
when it is first used, so that the command and the worker processes load only what they need.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
