"""Keep compiled kernels on disk, and never run one that is damaged."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numba
from numba.core import caching

#: Whether this Numba has been tried with the code that leans on its private methods.
IS_TRIED = numba.version_info.short <= (0, 68)


def cache_of(function: Callable[..., object]) -> caching.FunctionCache | None:
    """The kernel's cache, or None if neither the install folder nor the home can be written."""
    try:
        return (_QuickCache if IS_TRIED else _MendingCache)(function)
    except RuntimeError:
        return None


def cache_folder() -> Path | None:
    """Where the kernels of this package's top level are kept, if anywhere."""
    cache = cache_of(cache_of)
    return None if cache is None else Path(cache.cache_path)


class _MendingCache(caching.FunctionCache):
    """Takes a damaged entry for a missing one, so that the kernel is compiled afresh."""

    def load_overload(self, signature: object, target_context: object) -> object:
        try:
            return self._load(signature, target_context)
        except Exception:  # unpickling can raise any kind
            with suppress(OSError):
                self.flush()
            return None

    def _load(self, signature: object, target_context: object) -> object:
        return super().load_overload(signature, target_context)

    def save_overload(self, signature: object, data: object) -> None:
        with suppress(Exception):  # the disk is full, or the damage could not be cleared
            super().save_overload(signature, data)


class _CheckedFile(caching.IndexDataCacheFile):
    """With a checksum, since damaged machine code that still unpickles would be run."""

    def save(self, key: object, data: object) -> None:
        super().save(key, (key, data))

    def load(self, key: object) -> object:
        # Two processes that compile a kernel for different types can choose the same file.
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None

    def _save_data(self, name: str, data: object) -> None:
        content = self._dump(data)
        super()._save_data(name, (zlib.crc32(content), content))

    def _load_data(self, name: str) -> object:
        checksum, content = super()._load_data(name)
        return pickle.loads(content) if zlib.crc32(content) == checksum else None


class _QuickCache(_MendingCache):
    """Loads machine code without first importing all of Numba's compiler.

    That import takes a third of a short command's time. These kernels call nothing in Numba's
    run-time library, so they do not need it.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFile(self.cache_path, self._impl.filename_base, stamp)

    def _load(self, signature: object, target_context: object) -> object:
        return self._load_overload(signature, target_context)
