"""Object files on disk.

A file's name holds a digest of its source and of the processor, so stale or foreign code is never loaded. Its
contents begin with their own digest, so a damaged file counts as missing.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

INSTALLED = Path(__file__).with_name("compiled")
"""Where the build puts its object files."""

_DIGEST_BYTES = 32


def read(module: ModuleType) -> bytes | None:
    name = _file_name(module)
    for folder in _folders():
        with suppress(OSError):
            contents = (folder / name).read_bytes()
            if sha256(code := contents[_DIGEST_BYTES:]).digest() == contents[:_DIGEST_BYTES]:
                return code
    return None


def write(module: ModuleType, code: bytes, folder: Path) -> None:
    """If the folder cannot be written, the next process compiles again."""
    draft = folder / f"{os.getpid()}.draft"
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft.write_bytes(sha256(code).digest() + code)
        draft.replace(folder / _file_name(module))


def cache_folder() -> Path:
    """Where code that is compiled on first use goes."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, "locdsl")
    from platformdirs import user_cache_path

    return user_cache_path("locdsl", appauthor=False)


def target_machine() -> Any:
    """This processor, with the settings that LLVM's run-time linker needs."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


def _folders() -> Iterator[Path]:
    yield INSTALLED
    yield cache_folder()


@cache
def _processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    features = ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _file_name(module: ModuleType) -> str:
    """The module, the records that kernels share, and this package all shape the code."""
    here = Path(__file__).parent
    sources = [
        Path(str(module.__file__)),
        here.parent / "kernels" / "__init__.py",
        *sorted(here.glob("*.py")),
    ]
    digest = sha256(repr(_processor()).encode() + b"".join(source.read_bytes() for source in sources))
    return f"{sources[0].stem}-{digest.hexdigest()[:24]}.bin"
