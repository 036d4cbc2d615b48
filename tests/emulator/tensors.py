"""Makes torch's CPU tensors behave as if they were on `cuda:0` or `cuda:1`.

A storage carries its `Allocation`. Such a tensor reports its device, cannot meet one of another device,
and cannot become a NumPy array. Whatever would make the host wait for a real GPU is counted.
"""

import math
import re

import torch
from torch._C import _functorch
from torch.overrides import TorchFunctionMode

_CPU = torch.device("cpu")
_IN_PLACE = re.compile(r"[a-z]\w*_|__i(add|sub|mul|truediv|and|or)__")
_READS = {
    "item",
    "tolist",
    "__bool__",
    "__int__",
    "__float__",
    "__index__",
    "__repr__",
    "__format__",
    "equal",
}
_READS |= {"nonzero", "unique", "masked_select", "allclose", "linalg_svd", "linalg_eigh", "linalg_pinv"}
_FROM_THE_HOST = {"tensor", "as_tensor", "asarray", "new_tensor"}
_UNINITIALISED = {"empty", "new_empty", "empty_like"}
_ANY_DEVICES = {"view_as", "expand_as", "reshape_as", "_has_compatible_shallow_copy_type", "data"}
_METADATA = {
    "shape",
    "ndim",
    "dtype",
    "size",
    "dim",
    "numel",
    "__len__",
    "data_ptr",
    "requires_grad",
    "nbytes",
}
_METADATA |= {"is_complex", "is_floating_point", "is_contiguous", "stride", "__hash__", "untyped_storage"}


def _tensors(value):
    if isinstance(value, torch.Tensor):
        return [value]
    if isinstance(value, list | tuple | dict):
        return [
            each for part in (value.values() if isinstance(value, dict) else value) for each in _tensors(part)
        ]
    return []


def _storage(tensor):
    while _functorch.is_functorch_wrapped_tensor(tensor):
        tensor = _functorch.get_unwrapped(tensor)
    return tensor.untyped_storage()


def _allocation(tensor):
    return getattr(_storage(tensor), "on_gpu", None)


def _device(tensor):
    return allocation.device if (allocation := _allocation(tensor)) else _CPU


def record_stream(tensor, stream):
    _allocation(tensor).reserved.add(stream)


class OnGpus(TorchFunctionMode):
    def __init__(self, gpus):
        super().__init__()
        self._gpus = gpus

    def __torch_function__(self, function, types, arguments=(), options=None):
        name, options = function.__name__, dict(options or {})
        if name in ("__get__", "__set__"):
            name = getattr(function.__self__, "__name__", name)
        if name in _METADATA or (name in ("_parse_to", "device") and not _tensors(arguments[:1])):
            return function(*arguments, **options)
        if name in ("device", "is_cuda", "is_cpu"):
            device = _device(arguments[0])
            return device if name == "device" else name == f"is_{device.type}"
        if name in ("to", "cuda", "cpu"):
            return self._move(name, *arguments, **options)
        if name in ("numpy", "__array__") and _allocation(arguments[0]):
            raise TypeError(f"can't convert {_device(arguments[0])} device type tensor to numpy")
        return self._compute(name, function, arguments, options)

    def _named(self, device):
        device = torch.device(device)
        return torch.device("cuda", self._gpus.index(device)) if device.type == "cuda" else device

    def _use(self, tensors):
        for allocation in filter(None, map(_allocation, tensors)):
            allocation.use(self._gpus.current_stream(allocation.device))

    def _wait(self, device, why):
        if device.type == "cuda":
            self._gpus.wait(self._gpus.current_stream(device), why)

    def _place(self, result, device, given):
        known = {id(storage): storage for storage in map(_storage, given)}
        for storage in map(_storage, _tensors(result) if device.type == "cuda" else []):
            if id(storage) not in known and not hasattr(storage, "on_gpu"):
                self._gpus.allocate(storage, device).use(self._gpus.current_stream(device))
        return result

    def _move(self, name, tensor, *arguments, copy=False, non_blocking=False, **options):
        source, dtype = _device(tensor), options.pop("dtype", tensor.dtype)
        device = options.pop("device", None) or (source if name == "to" else name)
        for argument in arguments:
            if isinstance(argument, torch.Tensor):
                device, dtype = _device(argument), argument.dtype
            elif isinstance(argument, torch.dtype):
                dtype = argument
            elif argument is not None and not isinstance(argument, bool):
                device = argument
        device = self._named(device)
        self._use([tensor])
        if _CPU in (source, device) and source != device and not non_blocking:
            self._wait(device if source == _CPU else source, f"a copy from {source} to {device}")
        real = _CPU if device.type == "cuda" else device
        return self._place(tensor.to(real, dtype, copy=copy or device != source, **options), device, [tensor])

    def _common_device(self, name, arguments, tensors):
        """Numbers on the host may meet any device, and so may indices."""
        devices = [_device(each) for each in tensors]
        indices = _tensors(arguments[1]) if name in ("__getitem__", "__setitem__") else []
        if name == "copy_" or (name == "__setitem__" and not indices):
            if _CPU in devices and len(set(devices)) > 1:
                self._wait(max(devices, key=_CPU.__ne__), "a copy between devices")
            return devices[0]
        if name in _ANY_DEVICES or not tensors:
            return devices[0] if tensors else _CPU
        device, first_stays = max(devices, key=_CPU.__ne__), bool(indices or _IN_PLACE.fullmatch(name))
        for k, (tensor, its) in enumerate(zip(tensors, devices, strict=True)):
            if its == _CPU != device and any(tensor is index for index in indices):
                self._wait(device, "indices from the host")
            elif its != device and (its != _CPU or tensor.ndim or (k == 0 and first_stays)):
                raise RuntimeError(
                    f"Expected all tensors to be on the same device in {name}: {device}, {its}"
                )
        if any(index.dtype == torch.bool for index in indices):
            self._wait(device, "a mask as an index")
        return device

    def _compute(self, name, function, arguments, options):
        tensors = _tensors([arguments, options])
        if name in _FROM_THE_HOST and isinstance(arguments[-1], torch.Tensor) and name != "new_tensor":
            wanted = {key: value for key, value in options.items() if value is not None}
            return self._move("to", arguments[0], copy=name == "tensor", **wanted)
        device = self._common_device(name, arguments, tensors)
        if options.get("device") is not None and (device := self._named(options["device"])).type == "cuda":
            options["device"] = _CPU
        self._use(tensors)
        if name in _READS or name in _FROM_THE_HOST:
            self._wait(device, name)
        result = function(*arguments, **options)
        if name in _UNINITIALISED and device.type == "cuda" and result.is_floating_point():
            result.detach().fill_(math.nan)
        return self._place(result, device, tensors)
