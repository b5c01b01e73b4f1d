"""The metaclass of the public classes."""

from __future__ import annotations

import abc


class Public(abc.ABCMeta):
    """Lets `_pickles` store a class under its public name, wherever it is defined.

    Setting its `__module__` would do that too, but `inspect.getsource` would then fail.
    """
