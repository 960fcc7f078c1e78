"""A CUDA device with real values, for machines that have none.

Its tensors are CPU tensors whose storage is marked. It raises where CUDA or NCCL would, and counts
what makes the host wait. Only torch and Lightning are patched, and nothing of rieszflow.
"""

import contextlib
from collections import Counter
from unittest.mock import patch

import torch
import torch.distributed as dist
from lightning.pytorch.accelerators import CUDAAccelerator
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

GPU = torch.device("cuda", 0)
HostGenerator = torch.Generator
# The host must see these operations' results, or their sizes.
WAITING = {
    *("_local_scalar_dense", "nonzero", "_unique2", "unique_dim", "unique_consecutive"),
    *("bincount", "masked_select", "equal", "_linalg_check_errors", "_linalg_svd"),
}
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
SEQUENCES = list, tuple
PLACING = {
    *("__get__", "cpu", "cuda", "to", "new_tensor", "numpy", "__array__", "tolist"),
    *("__reduce_ex__", "__deepcopy__", "one_hot"),
}
UNCHECKED = {"set_", "_has_compatible_shallow_copy_type", "lift_fresh"}


def is_on_gpu(tensor):
    return getattr(tensor.untyped_storage(), "on_gpu", False)


def tensors_in(values):
    found = []
    for value in values:
        if isinstance(value, Tensor):
            found.append(value)
        elif isinstance(value, SEQUENCES):
            found += tensors_in(value)
    return found


def marked(tensor, on_gpu=True):
    tensor.untyped_storage().on_gpu = on_gpu
    return tensor


def names_gpu(device):
    return isinstance(device, int) or torch.device(device).type == "cuda"


class GpuGenerator(HostGenerator):
    device = GPU


class AnyGenerator(type):
    """Stands for `torch.Generator`, which is both called and used as a type."""

    def __call__(cls, device="cpu"):
        return GpuGenerator() if names_gpu(device) else HostGenerator()

    def __instancecheck__(cls, instance):
        return isinstance(instance, HostGenerator)


class Copy(torch.autograd.Function):
    @staticmethod
    def forward(ctx, tensor, on_gpu):
        ctx.on_gpu = on_gpu
        return marked(tensor.clone(), on_gpu)

    @staticmethod
    def backward(ctx, gradient):
        return marked(gradient.clone(), not ctx.on_gpu), None


class Device:
    """`counts` has the `waits` for the device, and the `uploads` for which the host waits."""

    def __init__(self):
        self.counts, self.is_checking, self.is_broadcasting = Counter(), True, False

    @contextlib.contextmanager
    def unchecked(self):
        before, self.is_checking = self.is_checking, False
        try:
            yield
        finally:
            self.is_checking = before

    def count_copy(self, to_gpu):
        self.counts["uploads" if to_gpu else "waits"] += 1

    def moved(self, tensor, to_gpu):
        if is_on_gpu(tensor) == to_gpu:
            return tensor
        self.count_copy(to_gpu)
        return Copy.apply(tensor, to_gpu)


class Placement(TorchFunctionMode):
    """Says where a tensor is, and moves or makes it."""

    def __init__(self, device):
        super().__init__()
        self.device = device

    def __torch_function__(self, function, types, arguments=(), options=None):
        options, name = options or {}, getattr(function, "__name__", "")
        if name not in PLACING and "device" not in options and "generator" not in options:
            return function(*arguments, **options)
        on_gpu = bool(arguments) and isinstance(arguments[0], Tensor) and is_on_gpu(arguments[0])
        if name == "__get__" and on_gpu:
            answers = {"device": GPU, "is_cuda": True, "is_cpu": False}
            if (attribute := getattr(function.__self__, "__name__", "")) in answers:
                return answers[attribute]
        if name in ("cpu", "cuda"):
            return self.device.moved(arguments[0], name == "cuda")
        if name == "to":
            return self._to(*arguments, **options)
        if on_gpu and name in ("numpy", "__array__") and not options.get("force"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if on_gpu and name in ("numpy", "tolist"):
            return function(self.device.moved(arguments[0].detach(), False))
        if on_gpu and name == "__reduce_ex__" and self.device.is_broadcasting:
            raise RuntimeError("A pickled tensor would land on the first rank's GPU.")
        if on_gpu and name in ("__deepcopy__", "one_hot"):  # They make tensors behind our back.
            with self.device.unchecked():
                return marked(function(*arguments, **options))
        if name != "_parse_to" and (options.get("device") is not None or name == "new_tensor"):
            result = self._made(function, name, arguments, options, on_gpu)
        else:
            result = function(*arguments, **options)
        generator = options.get("generator")
        if generator and is_on_gpu(result) != isinstance(generator, GpuGenerator):
            raise RuntimeError(f"{name} got a generator of another device.")
        return result

    def _made(self, function, name, arguments, options, on_gpu):
        to_gpu = on_gpu if options.get("device") is None else names_gpu(options["device"])
        with self.device.unchecked():
            result = function(*arguments, **options | ({"device": "cpu"} if to_gpu else {}))
        if name in ("tensor", "as_tensor", "new_tensor"):
            return self.device.moved(result, to_gpu)
        return marked(result, to_gpu) if isinstance(result, Tensor) else result

    def _to(self, tensor, *targets, device=None, dtype=None, copy=False, non_blocking=0, **format):
        to_gpu = is_on_gpu(tensor)
        for target in (*targets, device):
            if isinstance(target, Tensor):
                to_gpu, dtype = is_on_gpu(target), target.dtype
            elif isinstance(target, torch.dtype):
                dtype = target
            elif isinstance(target, str | torch.device):
                to_gpu = names_gpu(target)
        if non_blocking and to_gpu and not is_on_gpu(tensor):
            self.device.counts["uploads"] -= 1
        return self.device.moved(tensor, to_gpu).to(dtype or tensor.dtype, copy=copy, **format)


class Rules(TorchDispatchMode):
    """Refuses operations across devices, and marks the results of the others."""

    def __init__(self, device):
        super().__init__()
        self.device = device

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # Nothing is compiled here, and hiding from the compiler takes half the time.

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        tensors = tensors_in([arguments, *(options or {}).values()])
        if operation.namespace == "c10d" or not any(map(is_on_gpu, tensors)):
            return operation(*arguments, **(options or {}))
        # Autograd makes its own tensors without asking Python where.
        if self.device.is_checking and torch._C._current_graph_task_id() == -1:
            self._check(operation.__name__.split(".")[0], arguments, tensors)
        result = operation(*arguments, **(options or {}))
        inputs = {own.untyped_storage()._cdata for own in tensors}
        for own in tensors_in([result]):
            if own.untyped_storage()._cdata not in inputs:
                marked(own)
        return result

    def _check(self, name, arguments, tensors):
        self.device.counts["waits"] += name in WAITING
        if name == "copy_" and is_on_gpu(arguments[0]) != is_on_gpu(arguments[1]):
            self.device.count_copy(is_on_gpu(arguments[0]))
        if name == "copy_" or name in UNCHECKED:
            return
        if name in INDEXING:
            for index in (own for own in arguments[1] if own is not None):
                self.device.counts["uploads"] += not is_on_gpu(index)
                self.device.counts["waits"] += is_on_gpu(index) and index.dtype == torch.bool
            tensors = [arguments[0], *arguments[2:3]]
        # A number on the CPU may take part, but cannot take the result.
        takes_result = name in INDEXING or (name.endswith("_") and "foreach" not in name)
        is_mixed = any(own.ndim and not is_on_gpu(own) for own in tensors)
        if is_mixed or (takes_result and not is_on_gpu(tensors[0])) or "_pointwise" in name:
            raise RuntimeError(f"Expected all tensors to be on the same device, in {name}.")


def _grouped(lists, with_indices=False, group=torch._C._group_tensors_by_device_and_dtype):
    """torch asks C++ for the devices of an optimiser's tensors."""
    groups = group(lists, with_indices).items()
    return {(own[0][0][0].device, dtype): own for (_, dtype), own in groups}


def _nccl(device):
    """The group is gloo's, under NCCL's rules."""
    start, barrier, broadcast = dist.init_process_group, dist.barrier, dist.broadcast_object_list

    def on_gpu_only(collective):
        def checked(*arguments, **options):
            if not all(map(is_on_gpu, tensors_in(arguments))):
                raise RuntimeError("No backend type associated with device type cpu")
            with torch._C._DisableTorchDispatch():  # The rules pass it anyway, but slowly.
                return collective(*arguments, **options)

        return checked

    def broadcast_objects(*arguments, **options):
        with patch.object(device, "is_broadcasting", True):
            broadcast(*arguments, **options)

    return {
        "init_process_group": lambda backend, **options: start("gloo", **options),
        "get_backend": lambda group=None: "nccl",
        "barrier": lambda *arguments, **options: barrier(),
        "broadcast_object_list": broadcast_objects,
        **{name: on_gpu_only(getattr(dist, name)) for name in ("all_reduce", "all_gather")},
    }


@contextlib.contextmanager
def simulated_gpu(count=1):
    """Each of `count` ranks sees its own as the first."""
    device, nothing = Device(), lambda *arguments, **options: None
    cuda = {
        "is_available": lambda: True,
        "device_count": lambda: count,
        "current_device": lambda: 0,
        "get_device_name": lambda index: "simulated",
        "device": lambda index: contextlib.nullcontext(),
        "is_current_stream_capturing": lambda: False,
        "is_bf16_supported": lambda **options: True,
        **dict.fromkeys(("set_device", "manual_seed", "get_rng_state", "set_rng_state"), nothing),
    }
    with (
        patch.multiple(torch.cuda, **cuda),
        patch.multiple(dist, **_nccl(device)),
        patch("torch.Generator", AnyGenerator("Generator", (), {})),
        patch.multiple(CUDAAccelerator, setup_device=nothing, teardown=nothing),
        patch.object(DDPStrategy, "determine_ddp_device_ids", nothing),
        patch.object(
            torch.optim.Optimizer, "_accelerator_graph_capture_health_check", nothing, create=True
        ),
        patch("torch._C._group_tensors_by_device_and_dtype", _grouped),
        Placement(device),
        Rules(device),
    ):
        yield device
