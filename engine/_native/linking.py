"""LLVM modules that are optimized, and turned into machine code, once for each kernel.

numba does both for every function, with all its callees linked in, and then again in each caller.
Only the kernels' code is ever run, so here a routine stays as unoptimized LLVM IR until then.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, _module: Any) -> None:
        """The passes over a kernel's whole module include these."""

    def _link_callees(self, module: Any) -> None:
        """Copy into `module`, once each, the functions that this one calls, directly or not."""
        routines: list[Any] = [self]
        others: list[Any] = []
        for routine in routines:
            for callee in routine._linking_libraries:
                found = routines if isinstance(callee, RoutineLibrary) else others
                if callee not in found:
                    found.append(callee)
        for routine in routines[1:]:
            module.link_in(routine._final_module, preserve=True)
        # These go last, since LLVM takes from them only the functions that are already called.
        for other in others:
            module.link_in(other._get_module_for_linking(), preserve=True)


class RoutineLibrary(_Library):
    # It is never loaded, so there is no variable in which to store its Python environment.
    codegen = SimpleNamespace(set_env=lambda _name, _environment: None)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba's own compiler compiles."""
        module = self._final_module.clone()
        self._link_callees(module)
        for function in _exported(module):
            function.linkage = "linkonce_odr"
        return module


class KernelLibrary(_Library):
    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in _exported(module)}
        self._link_callees(module)
        # A routine stays exported while it is optimized. LLVM would merge a private one into its
        # only caller whatever its size, and huge functions are slow to compile.
        routines = []
        for function in _exported(module):
            if any(b"alwaysinline" in attributes for attributes in function.attributes):
                function.linkage = "internal"
            elif function.name not in own:
                routines.append(function.name)
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(module, builder)

        for name in routines:
            module.get_function(name).linkage = "internal"
        # Each routine has a variable for its Python environment. Those that nothing reads are
        # dropped, or loading the kernel would import the module of every one.
        for variable in _environments(module):
            variable.linkage = "internal"
        cleanup = llvm.create_new_module_pass_manager()
        cleanup.add_global_dead_code_eliminate_pass()
        cleanup.add_dead_arg_elimination_pass()
        cleanup.run(module, self._codegen._pass_builder())
        for variable in _environments(module):
            variable.linkage = "common"
        module.verify()
        self._finalize_final_module()

    def serialize_using_object_code(self) -> Any:
        """numba would add all the IR, for kernels that call this one. None does.

        Loading reads only the names from that IR, so the wrappers' names are enough.
        """
        names = (function.name for function in _exported(self._final_module))
        wrappers = [name for name in names if name.startswith(("_ZN7cpython", "cfunc."))]
        listing = llvm.parse_assembly("".join(f'@"{name}" = global i8 0\n' for name in wrappers))
        return self.name, "object", (self._get_compiled_object(), listing.as_bitcode())


def _environments(module: Any) -> list[Any]:
    return [each for each in module.global_variables if each.name.startswith("_ZN08NumbaEnv")]


def _exported(module: Any) -> list[Any]:
    defined = (function for function in module.functions if not function.is_declaration)
    return [function for function in defined if function.linkage == llvm.Linkage.external]
