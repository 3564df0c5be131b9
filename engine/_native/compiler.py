"""numba's compiler, without the work that it repeats or that kernels do not need.

This and `linking.py` use numba's internals. If they fail, numba's own compiler takes over.
"""

from collections import Counter
from functools import cache
from typing import Any

from numba.core import compiler, ir, lowering, typed_passes
from numba.core.compiler_machinery import register_pass

from .linking import KernelLibrary, RoutineLibrary

# Passes for features that kernels do not use, such as closures. A function that needs one fails
# here, and so goes to numba's own compiler.
_SKIPPED = {
    "AnnotateTypes",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "WithLifting",
}


class Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, function: Any) -> Any:
        # A mistake in the function itself fails both ways, so it is reported as numba reports it.
        try:
            return self._compile_quickly(function)
        except Exception:
            pass
        return compiler.Compiler(*self._arguments).compile_extra(function)

    def _compile_quickly(self, function: Any) -> Any:
        state = self.state
        is_kernel = not state.flags.no_cpython_wrapper
        if is_kernel:
            # Between two kernels, other code may make numba choose other overloads.
            _remembering.cache_clear()
        state.typingctx = _remembering(state.typingctx)
        library = KernelLibrary if is_kernel else RoutineLibrary
        state.library = library(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        result = super().compile_extra(function)
        # `print` in a routine needs the routine's environment.
        for environment in result._find_referenced_environments():
            state.library.codegen.set_env(environment.env_name, environment)
        return result

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
            if step.__name__ not in _SKIPPED
        ]
        manager._ENFORCING = False  # It would analyze the function again after every pass.
        manager.finalize()
        return [manager]


class _RememberingContext:
    """A typing context that resolves each call once. Inference asks again in every round."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._signatures: dict[Any, Any] = {}
        self.resolve_getattr = cache(context.resolve_getattr)
        self.resolve_setattr = cache(context.resolve_setattr)
        self.resolve_setitem = cache(context.resolve_setitem)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, kinds: Any, named: Any) -> Any:
        key = function, tuple(kinds), tuple(dict(named).items())
        if key not in self._signatures:
            self._signatures[key] = self._context.resolve_function_type(function, kinds, named)
        return self._signatures[key]


_remembering = cache(_RememberingContext)


class _Lower(lowering.Lower):  # type: ignore[misc]
    def _find_singly_assigned_variable(self) -> None:
        """Keep a variable off the stack if only the first block assigns it, as with an argument.

        Otherwise each use of a tuple of arrays loads all of it, and LLVM must undo that.
        """
        super()._find_singly_assigned_variable()
        assigned = {
            label: [statement.target.name for statement in block.find_insts(ir.Assign)]
            for label, block in self.blocks.items()
        }
        counts = Counter(name for names in assigned.values() for name in names)
        once = {name for name in assigned[self.firstblk] if counts[name] == 1}
        self._singly_assigned_vars.update(once)

    def delvar(self, _name: str) -> None:
        """Kernels count no references, so there is nothing to release."""


class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = __name__
    lowering_class = _Lower


register_pass(mutates_CFG=True, analysis_only=False)(_Lowering)
