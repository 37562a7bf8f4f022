"""Link-time optimisation: inner functions are optimised once in each kernel that calls them.

Numba would optimise each function with all that it calls, and make machine code of that, at
every level of the calls.
"""

import gc
from typing import Any, NoReturn

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _InnerLibrary(JITCodeLibrary):  # type: ignore[misc]
    """One function, which is neither linked nor given to the execution engine."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout
        passes, builder = self.codegen._function_pass_manager(opt=1)
        for function in module.functions:
            if not function.is_declaration:
                passes.run(function, builder)
                return

    def finalize(self) -> None:
        self._finalized = True


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A kernel, with all the inner functions that it calls linked into one module."""

    _linking_libraries: list[Any]

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if module.name == "wrapper" and not function.is_declaration:  # It only unpacks.
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def finalize(self) -> None:
        libraries = list(dict.fromkeys(self._linking_libraries))
        self._inner_names: list[str] = []
        for library in libraries:
            if isinstance(library, _InnerLibrary):
                called = dict.fromkeys(library._linking_libraries)
                libraries += [new for new in called if new not in libraries]
                self._inner_names.append(library.function_name)
                self._final_module.link_in(library._final_module, preserve=True)
        self._linking_libraries = [one for one in libraries if not isinstance(one, _InnerLibrary)]
        super().finalize()

    def _optimize_final_module(self) -> None:
        for name in self._inner_names:
            self._final_module.get_function(name).linkage = "internal"
        passes, builder = self.codegen._module_pass_manager(opt=2, loop_vectorize=False)
        passes.run(self._final_module, builder)


class KernelCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # Compiling makes millions of objects, and few of them die before its end.
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class InnerCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        def entry_point(*_: object) -> NoReturn:
            raise TypeError(f"only a kernel can call {function.__qualname__}")

        library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library, self.state.flags = library, self.state.flags.copy()
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        library.function_name = result.fndesc.mangled_name
        self.state.targetctx.insert_user_function(entry_point, result.fndesc, [library])
        return result._replace(entry_point=entry_point)
