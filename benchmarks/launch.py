"""What a CUDA launch costs the host, beside an ask and a tell on the CPU.

With no GPU the driver is the tests' stand-in, whose launch does nothing. The time is then that of our
code and of ctypes, without the driver's own and without torch's lookup of the current stream.
"""

import sys
import timeit
from pathlib import Path
from types import SimpleNamespace

import torch

import qtorch
from qtorch.engine.kernel_stepper import KernelStepper
from qtorch.targets.cuda import CudaTarget


def main() -> None:
    real = torch.cuda.is_available()
    if not real:
        sys.path.append(str(Path(__file__).parent.parent / "tests"))
        from emulator import driver

        stand_in = driver.install()
        stream = SimpleNamespace(cuda_stream=0)
        torch.cuda.current_stream = lambda device=None: stream
    batch = qtorch.Optimizer([(0, 1)] * 16, algorithm="de", device="cuda" if real else "cpu")._session.batch
    on_cpu = qtorch.Optimizer([(0, 1)] * 16, algorithm="de", device="cpu", max_evals=10**9)
    values = torch.zeros(1, 30)
    launch = KernelStepper(batch, CudaTarget(torch.device("cuda", 0))).propose
    if not real:
        stand_in.hook.value = None
    calls = {
        "A CUDA launch": launch,
        "An ask and a tell on the CPU": lambda: (on_cpu.ask(), on_cpu.tell(values)),
    }
    for name, call in calls.items():
        call()
        print(f"{name}: {min(timeit.repeat(call, number=500, repeat=9)) / 500 * 1e6:.1f} µs")
    print("The driver was", "the real one" if real else "a stand-in")


if __name__ == "__main__":
    main()
