"""The quick compiler, and numba's own in its place."""

import os
import subprocess
import sys
from types import ModuleType

import numba
import numpy as np
import pytest

from rrstream.engine._native import jit, linking
from rrstream.engine._native.jit import KERNELS
from tests.support import ROOT

NUMBERS = np.array([3, -4, 12])
EXPECTED = 9 + 16 + 100


def sum_of_squares():
    """A new function each time, which reaches one routine in two ways."""

    @jit.inline
    def square(number):
        return min(number * number, 100)

    @jit.routine
    def add_squares(numbers):
        total = 0
        for number in numbers:
            if number == 0:
                raise ValueError("a zero")
            total += square(number)
        return total

    def function(numbers):
        return square(numbers[0]) + add_squares(numbers[1:])

    return function, add_squares


@pytest.fixture(autouse=True)
def _uncached(monkeypatch):
    monkeypatch.setattr(jit, "_cache_directory", lambda: "")
    monkeypatch.setattr(jit, "KERNELS", [])


def library_of(function):
    (compiled,) = function.overloads.values()
    return compiled.library


def is_loaded(routine):
    (compiled,) = routine.overloads.values()
    return bool(compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))


def test_only_a_kernel_becomes_machine_code():
    function, routine = sum_of_squares()
    kernel = jit.kernel(function)
    assert kernel(NUMBERS) == EXPECTED
    assert isinstance(library_of(kernel), linking.KernelLibrary)
    assert not is_loaded(routine)
    with pytest.raises(ValueError, match="a zero"):
        kernel(np.array([1, 0]))


def test_numbas_own_compiler_can_call_a_routine():
    assert numba.njit(sum_of_squares()[0])(NUMBERS) == EXPECTED


@pytest.mark.parametrize("broken", [linking.KernelLibrary, linking.RoutineLibrary])
def test_numbas_own_compiler_takes_over_after_a_failure(broken, monkeypatch):
    monkeypatch.setattr(broken, "finalize", lambda library: library.renamed)
    function, routine = sum_of_squares()
    kernel = jit.kernel(function)
    assert kernel(NUMBERS) == EXPECTED
    assert not any(isinstance(library_of(each), broken) for each in (kernel, routine))


def test_kernels_compile_if_numba_lacks_a_class_that_the_quick_compiler_extends():
    code = """
import numba.core.codegen, numba.core.registry
del numba.core.codegen.JITCodeLibrary
from rrstream.engine._native import jit
jit._cache_directory = lambda: ""
double = jit.inline(lambda number: 2 * number)
print(jit.kernel(lambda number: double(number))(21), "pipeline_class" in jit._OPTIONS)
"""
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT) == b"42 False\n"


def test_a_cached_kernel_prints_and_raises(tmp_path):
    code = """
from rrstream.engine._native import jit

@jit.routine
def check(number):
    print("number", number)
    if number < 0:
        raise ValueError("negative")

@jit.kernel
def double(number):
    check(number)
    return 2 * number

print(double(4))
try:
    double(-1)
except ValueError as error:
    print(error, "compiled" if check.overloads else "cached")
"""
    (tmp_path / "program.py").write_text(code)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for source in ("compiled", "cached"):
        command = [sys.executable, tmp_path / "program.py"]
        printed = subprocess.check_output(command, env=environment, text=True)
        assert printed == f"number 4\n8\nnumber -1\nnegative {source}\n"


def test_no_compiled_code_calls_a_kernel():
    """A cached kernel keeps none of the IR that a caller would need."""
    functions, callers = list(KERNELS), []
    for function in functions:
        code, scope = function.py_func.__code__, function.py_func.__globals__
        named = [scope[name] for name in code.co_names if name in scope]
        modules = [each for each in named if isinstance(each, ModuleType)]
        named += [vars(module).get(name) for module in modules for name in code.co_names]
        callees = [each for each in named if isinstance(each, type(function))]
        functions += [each for each in callees if each not in functions]
        callers += [function.__name__ for each in callees if each in KERNELS]
    assert len(functions) > 2 * len(KERNELS) > 20
    assert not callers


def test_a_mistake_in_a_routine_is_reported():
    routine = jit.routine(lambda numbers: numbers.missing)
    with pytest.raises(numba.TypingError, match="Unknown attribute 'missing'"):
        jit.kernel(lambda numbers: routine(numbers))(NUMBERS)


def test_an_argument_can_be_assigned_in_a_later_block():
    def halve(number, limit):
        first = number
        while number > limit:
            number //= 2
        return first, number

    assert jit.kernel(halve)(100, 10) == (100, 6)


def test_a_routine_can_print(capsys):
    routine = jit.routine(lambda number: print("number", number))
    jit.kernel(lambda number: routine(number))(7)
    assert capsys.readouterr().out == "number 7\n"


def test_a_function_that_needs_a_skipped_pass_compiles_all_the_same():
    def function(number):
        def add(other):
            return number + other

        return add(1) * add(2)

    assert jit.kernel(function)(3) == 20
