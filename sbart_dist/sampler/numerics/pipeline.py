"""Compiles inner routines to LLVM's intermediate form only.

numba optimises and assembles every function together with all that it calls, so a routine five calls deep is
compiled five times. Inner routines never run on their own, and leaving the work to the entry points shortens the cold
start. This leans on numba's internals, so versions we have not tested take the ordinary, slow road.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED_VERSIONS = [(0, 68)]


class _LinkOnlyLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def inner_pipeline() -> type:
    return _LinkOnlyCompiler if numba.version_info.short in _TESTED_VERSIONS else Compiler
