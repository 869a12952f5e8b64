"""numba's dispatchers, with the work left out that makes a first run slow.

numba gives every function two wrappers, optimises it and turns it into machine code, and then does the last two again
inside each of its callers. It also compiles a function anew for every integer constant that it is called with. Here a
kernel that is called by a kernel is only translated, once, and the outermost kernel optimises it all together.
"""

import gc
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import codegen, compiler
from numba.core.registry import CPUDispatcher

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Unoptimised(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Keep the code for callers to link in, and leave none of it for the JIT."""
        self._shared_module = self._final_module.clone()
        for kept, dropped in zip(self._shared_module.functions, self._final_module.functions, strict=True):
            if not kept.is_declaration:
                dropped.linkage = llvm.Linkage.available_externally
                if kept.linkage == llvm.Linkage.external:
                    kept.linkage = llvm.Linkage.linkonce_odr


class _CalleeCompiler(compiler.Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class Callee(CPUDispatcher):
    """A function that only kernels can call."""

    def __init__(self, function: Callable[..., Any], local_types: Any, options: dict[str, Any]) -> None:
        super().__init__(function, local_types, options | _OPTIONS | {"no_cpython_wrapper": True}, _CalleeCompiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([types.unliteral(kind) for kind in args], kws)


class Kernel(CPUDispatcher):
    """A function that Python and kernels can call. It releases the GIL."""

    def __init__(self, function: Callable[..., Any], local_types: Any, options: dict[str, Any]) -> None:
        self._callee = Callee(function, local_types, options)
        super().__init__(function, local_types, options | _OPTIONS | {"nogil": True})

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def compile(self, sig: Any) -> Any:
        """The garbage collector waits meanwhile, or it would take a tenth of the time."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if collecting:
                gc.enable()
