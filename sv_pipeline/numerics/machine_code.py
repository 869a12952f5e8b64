"""Turns LLVM's text into a function of this process, and keeps the machine code on disk for the next."""

import hashlib
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import llvmlite.binding as llvm
from numba.core import codegen
from numba.core.compiler_lock import global_compiler_lock

_CHECKSUM = hashlib.sha256().digest_size  # bytes, with which a file begins


class MachineCode:
    """The function `run` of the text that `source` gives. `address` is good for as long as this object lives.

    If `file` holds the machine code, `source` is not called. A file that is damaged is written anew.
    """

    def __init__(self, source: Callable[[], str], file: Path | None = None) -> None:
        self._source, kept = source, _read(file) if file else None
        text, compiled = "" if kept else source(), list[bytes]()
        with global_compiler_lock:
            machine = _host()
            self._engine = llvm.create_mcjit_compiler(_optimised(text, machine), machine)
            self._engine.set_object_cache(lambda _, code: compiled.append(code), lambda _: kept)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("run")
        if file and compiled:
            _write(file, compiled[0])

    def assembly(self) -> str:
        with global_compiler_lock:
            machine = _host()
            machine.set_asm_verbosity(True)  # which marks the loops
            return machine.emit_assembly(_optimised(self._source(), machine))


def target() -> str:
    """What machine code depends on besides its text: the processor and the compiler."""
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), codegen.get_host_cpu_features()
    return repr((*processor, llvm.llvm_version_info))


def _host() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    host = llvm.Target.from_triple(llvm.get_process_triple())
    return host.create_target_machine(llvm.get_host_cpu_name(), codegen.get_host_cpu_features(), opt=2, jit=True)


def _optimised(text: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def _read(file: Path) -> bytes | None:
    with suppress(OSError):
        content = file.read_bytes()
        if hashlib.sha256(content[_CHECKSUM:]).digest() == content[:_CHECKSUM]:
            return content[_CHECKSUM:]
    return None


def _write(file: Path, code: bytes) -> None:
    """Another process sees all of the file or none. If it cannot be written, the next process compiles again."""
    with suppress(OSError), tempfile.TemporaryDirectory(dir=file.parent) as folder:
        (partial := Path(folder, file.name)).write_bytes(hashlib.sha256(code).digest() + code)
        partial.replace(file)
