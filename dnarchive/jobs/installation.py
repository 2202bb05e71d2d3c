"""What a bug report needs to know of this installation and this machine."""

import os
import platform
from dataclasses import dataclass
from importlib import metadata

from dnarchive.jit import kernel_cache
from dnarchive.jit.dispatch import compiler_lock, kernel_path
from dnarchive.runners.threads import cores_to_use

PACKAGES = ("numba", "llvmlite", "numpy", "biopython", "click", "rich", "xopen", "matplotlib", "pysam", "distributed")
_X86_VECTORS = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "sse4.2": "SSE4.2"}  # the widest first


@dataclass(frozen=True)
class Installation:
    version: str | None  # None if the package is used without being installed
    source: str | None  # a digest of the code, which tells builds of one version apart
    python: str
    system: str
    processor: str  # that the kernels are compiled for
    vector_instructions: str
    cores: int
    packages: dict[str, str | None]  # versions; None for one that is not installed
    cache: str | None  # the folder for compiled kernels; None if none is writable
    kernels: str  # the path on which they run: "fast" or "plain"
    kernels_reason: str


def describe_installation() -> Installation:
    with compiler_lock:
        path, (triple, processor, features) = kernel_path(), kernel_cache.processor()
    processor = os.environ.get("NUMBA_CPU_NAME", processor)
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        features = features.replace("+avx", "-avx").replace("+fma", "-fma")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if processor == "generic" else features)
    cache = kernel_cache.writable_folder()
    return Installation(
        version=_version("dnarchive"),
        source=kernel_cache.loaded_source(),
        python=f"{platform.python_implementation()} {platform.python_version()}",
        system=platform.platform(),
        processor=processor,
        vector_instructions=vector_instructions(triple, features),
        cores=cores_to_use(None),
        packages={name: _version(name) for name in PACKAGES},
        cache=str(cache) if cache else None,
        kernels=path.name,
        kernels_reason=path.reason,
    )


def vector_instructions(triple: str, features: str) -> str:
    """The widest that LLVM may use, from its name for the system and its list of features, such as `+avx,-avx2`."""
    present = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    if triple.startswith("x86_64"):
        widest = next((name for feature, name in _X86_VECTORS.items() if feature in present), "SSE2")
        return f"{widest} with FMA" if "fma" in present else widest
    return "NEON" if triple.startswith(("aarch64", "arm64")) else "unknown"


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
