"""How kernels are compiled and where they are cached."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from . import assistant

F = TypeVar("F", bound=Callable[..., Any])
Progress = Callable[[int, int, str], object]

# Kernels never allocate, so reference counting is off: it would put an atomic operation on every
# array of a tuple at every call.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

with suppress(Exception):  # Another version of numba may lack what this builds on.
    from .compiler import Compiler

    _OPTIONS["pipeline_class"] = Compiler

KERNELS: list[Any] = []


def kernel(function: F, **options: bool) -> F:
    """An entry point from Python: cached on disk, and run without the GIL."""
    directory = _cache_directory()
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, directory
    try:
        compiled = numba.njit(function, cache=bool(directory), nogil=True, **_OPTIONS | options)
    finally:
        numba.config.CACHE_DIR = previous
    if directory and not numba.config.DISABLE_JIT:
        _forgive_damage(compiled._cache)
        _compile_in_one_process(compiled._cache, f"{function.__module__}.{function.__name__}")
    KERNELS.append(compiled)
    return cast(F, compiled)


def _forgive_damage(cache: Any) -> None:
    """A crash or a full disk can leave a cached file empty or cut short. Compile again then."""
    # `load_overload` first imports all of numba's compiler, which takes a quarter of start-up.
    load, save = getattr(cache, "_load_overload", cache.load_overload), cache.save_overload

    def load_if_sound(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # Unpickling damaged bytes can raise almost anything.
            with suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(Exception):
            save(*arguments)

    cache.load_overload, cache.save_overload = load_if_sound, save_if_possible


def _compile_in_one_process(cache: Any, name: str) -> None:
    """Between a miss and the save, the kernel is claimed, so that an assistant waits for it."""
    load, save = cache.load_overload, cache.save_overload

    def load_or_claim(*arguments: Any) -> Any:
        found = load(*arguments)
        if found is None and assistant.claim(name, _cache_directory()):
            found = load(*arguments)
            if found is not None:
                assistant.release(name)
        return found

    def save_and_release(*arguments: Any) -> None:
        save(*arguments)
        assistant.release(name)

    cache.load_overload, cache.save_overload = load_or_claim, save_and_release


def callback(function: F) -> F:
    """A kernel of two integers that others call by its address, so that it compiles only once."""
    return kernel(function, no_cfunc_wrapper=False)


def address_of(function: Any) -> int:
    """The address of a `callback` kernel, for `threads.call`."""
    compiled = prepared(function, 0, 0)
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name))


def prepared(function: Any, *arguments: Any) -> Any:
    """Load or compile a kernel for the types of these arguments, without calling it."""
    kinds = tuple(map(numba.typeof, arguments))
    function.compile(kinds)
    return function.overloads[kinds]


def routine(function: F) -> F:
    """A function that only compiled code may call."""
    return cast(F, _callee(function, forceinline=False))


def inline(function: F) -> F:
    """A routine that is always merged into its caller."""
    return cast(F, _callee(function, forceinline=True))


def _callee(function: Any, forceinline: bool) -> Any:
    """Widen numbers to 64 bits, or numba would compile a copy for each width and each constant."""
    options = {"no_cpython_wrapper": True, "forceinline": forceinline, **_OPTIONS}
    compiled = numba.njit(function, **options)
    template = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: template(tuple(map(_widest, kinds)), named)
    return compiled


def _widest(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    if isinstance(kind, numba.types.Integer):
        return numba.int64
    return numba.float64 if isinstance(kind, numba.types.Float) else kind


@contextmanager
def reporting(progress: Progress | None) -> Iterator[None]:
    """Call `progress(done, total, name)` whenever a kernel has to be compiled."""
    names: list[str] = []

    def report() -> None:
        if progress and names:
            progress(sum(bool(k.overloads) for k in KERNELS), len(KERNELS), names[-1])

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, compiling: Any) -> None:
            if (dispatcher := compiling.data["dispatcher"]) in KERNELS:
                names.append(dispatcher.__name__)
                report()

        def on_end(self, _compiling: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
    report()


@cache
def _cache_directory() -> str:
    """Return a writable folder named after the source and the mode, or "" if there is none.

    numba notices only edits to a kernel's own file, and not to the routines merged into it. It also
    ignores a cache that it cannot write, so a read-only one is copied.
    """
    # numba leaves these settings out of its own key.
    source = hashlib.sha256(f"{numba.config.BOUNDSCHECK or 0} {int(numba.config.OPT)}".encode())
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        source.update(path.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    directory = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "rrstream", source.hexdigest()[:16])
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
        return str(directory)
    try:
        private = tempfile.mkdtemp(prefix="rrstream-kernels-")
    except OSError:
        return ""
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    for path in directory.rglob("*.nb?"):
        with suppress(OSError):
            copy = private / path.relative_to(directory)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    return private
