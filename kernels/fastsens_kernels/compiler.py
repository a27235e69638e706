"""The one place that sets Numba's options."""

import functools
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import codegen, compiler, event

from .cache import IS_TRIED, cache_of

Function = TypeVar("Function", bound=Callable[..., object])

# Callers own all memory, so kernels run without reference counts (`_nrt`), which cost time.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_SOURCE_DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


class CompilerOffError(RuntimeError):
    """Numba has been told not to compile."""


class _LeanLibrary(codegen.JITCodeLibrary):
    """Leaves unoptimized the wrapper that unpacks a kernel's arguments, which is long and plain."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if module.name == "wrapper" and not function.is_declaration:
                function.attributes.add("optnone")
                function.attributes.add("noinline")
        super().add_ir_module(module)


class _LeanCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., object]) -> object:
        if IS_TRIED:
            self.state.library = _LeanLibrary(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


def _refuse(*_: object) -> NoReturn:
    raise CompilerOffError(
        "NUMBA_DISABLE_JIT is set, and the kernels of fastsens run only compiled; unset it"
    )


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    # Setting up a kernel's cache touches the disk, so that too waits, and imports stay quick.
    made: list[Function] = []

    @functools.wraps(function)
    def call(*arguments: object) -> object:
        if not made:
            made.append(_cached_dispatcher(function))
        return made[0](*arguments)  # threads that raced all take the first

    # Numba's cache misses changes to a callee in another file, so the name carries them.
    function.__qualname__ += f"_{_SOURCE_DIGEST:08x}"
    return cast(Function, call)


def _cached_dispatcher(function: Function) -> Function:
    dispatcher = numba.njit(pipeline_class=_LeanCompiler, **_OPTIONS)(function)
    if cache := cache_of(function):
        dispatcher._cache = cache
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. With no Python entry it compiles faster."""
    options = {"no_cpython_wrapper": True, "forceinline": True, "pipeline_class": _LeanCompiler}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._pending = [announce]

    def on_start(self, event: event.Event) -> None:
        while self._pending:
            self._pending.pop()()

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def on_first_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel is not in the cache and has to be compiled."""
    with event.install_listener("numba:compile", _FirstCompilation(announce)):
        yield
