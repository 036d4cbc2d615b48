"""What can go wrong with a kernel."""

from importlib import metadata

TESTED_NUMBA = "numba>=0.62,<0.69"  # as in pyproject.toml


class KernelError(RuntimeError):
    """A kernel failed to compile or launch."""


class FunctionError(KernelError):
    """A user's code cannot run on a device on which other kernels can."""


class DeviceFaultError(KernelError):
    """A kernel failed while it ran. CUDA then refuses all further work in this process."""


def cause_of(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def version_of(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"


def mismatch(error: BaseException) -> KernelError:
    """For an error in compiling code that is known to be right."""
    return KernelError(
        f"qtorch's compiler does not work with {version_of('numba')} and {version_of('llvmlite')} "
        f'({cause_of(error)}); run pip install --force-reinstall "{TESTED_NUMBA}"'
    )
