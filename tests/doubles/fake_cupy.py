"""A test double of the part of CuPy that gpuhdr uses. It is stricter than CuPy.

Kernels are compiled as host C++ and their arguments are checked. Work on a stream waits until the
stream is synchronised, so a missing wait gives a wrong result. Fresh memory holds NaN.
"""

import ctypes
import hashlib
import itertools
import os
import subprocess
import tempfile
import threading
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np

SHIM = Path(__file__).with_name("cuda_shim.h")
state = SimpleNamespace(largest_allocation=None, uploads=0, downloads=0, pinned=0, devices=1, failing=None)
state.calls_left = None  # until an error that sticks


class CUDARuntimeError(RuntimeError):
    pass


def _call_driver():
    if state.calls_left is not None:
        state.calls_left -= 1
        if state.calls_left < 0:
            raise CUDARuntimeError("cudaErrorLaunchTimeout: the launch timed out and was terminated")


class OutOfMemoryError(MemoryError):
    pass


class _Thread(threading.local):
    """As in CuPy, each thread has a current device, and each device a current stream and a stack of them."""

    def __init__(self):
        self.device, self.current, self.entered = 0, {}, defaultdict(list)


_thread = _Thread()


class Stream:
    def __init__(self, non_blocking=False):
        self.waiting, self.device_id = [] if non_blocking else None, _thread.device

    def use(self):
        assert self.device_id == _thread.device, "This stream was not created on the current device"
        _thread.current[_thread.device] = self
        return self

    def __enter__(self):
        _thread.entered[_thread.device].append(self.use())

    def __exit__(self, *_):
        # Back to the enclosing block's stream or the default, and not to one that `use` set.
        entered = _thread.entered[_thread.device]
        entered.pop()
        (entered[-1] if entered else Stream()).use()

    def add(self, work):
        _call_driver()
        if self.waiting is None:
            work()
        else:
            self.waiting.append(work)

    def synchronize(self):
        _call_driver()
        while self.waiting:
            self.waiting.pop(0)()

    def record(self):
        _call_driver()
        return self

    def wait_event(self, event):
        if event is not self:
            event.synchronize()


def get_current_stream():
    return _thread.current.setdefault(_thread.device, Stream())


class Device:
    mem_info = (8 << 30, 8 << 30)

    def __init__(self, index=None):
        self.id, self.outer = _thread.device if index is None else index, []

    def __enter__(self):
        self.outer.append(_thread.device)
        _thread.device = self.id

    def __exit__(self, *_):
        _thread.device = self.outer.pop()


def _inner(value):
    return value.memory if isinstance(value, ndarray) else value


def _only_slices(index):
    return not any(isinstance(part, np.ndarray) for part in (index if isinstance(index, tuple) else (index,)))


def _forwarded(name):
    def method(self, *arguments, **options):
        is_view = name in ("reshape", "view") or (name == "__getitem__" and _only_slices(*arguments))
        assert is_view or self.device.id == _thread.device, f"{name} on an array of another device"
        return ndarray(
            np.asarray(getattr(self.memory, name)(*map(_inner, arguments), **options)), self.device
        )

    return method


class ndarray:
    __array_ufunc__ = None

    def __init__(self, memory, device=None, memptr=None):
        if memptr is not None:  # CuPy's own form: a shape, a type, and the memory of another array
            memory, device = np.ndarray(memory, device, memptr.owner.memory), memptr.owner.device
        self.memory, self.device = memory, device or Device()

    @property
    def __cuda_array_interface__(self):
        return self.memory.__array_interface__

    @property
    def data(self):
        return SimpleNamespace(ptr=self.memory.ctypes.data, owner=self)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_function__(self, function, types, arguments, options):
        return function(*map(_inner, arguments)) if function is np.may_share_memory else NotImplemented

    def __getattr__(self, name):
        if name in ("shape", "dtype", "ndim", "size", "flags"):
            return getattr(self.memory, name)
        raise AttributeError(name)

    def __iter__(self):
        return (ndarray(part, self.device) for part in self.memory)

    def __float__(self):
        return float(self.get())

    def __setitem__(self, index, value):
        assert isinstance(value, ndarray)
        get_current_stream().add(lambda: self.memory.__setitem__(index, value.memory))

    def set(self, source, stream=None):
        stream = stream or get_current_stream()
        assert self.flags.c_contiguous and (source.shape, source.dtype) == (self.shape, self.dtype)
        state.uploads += source.nbytes
        stream.add(lambda: np.copyto(self.memory, source))

    def get(self, stream=None, out=None, blocking=True):
        stream, out = stream or get_current_stream(), np.empty(self.shape, self.dtype) if out is None else out
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        state.downloads += out.nbytes
        if not self.flags.c_contiguous:
            with stream:  # CuPy packs it in such a block, and so forgets the stream that `use` set
                pass
        stream.add(lambda: np.copyto(out, self.memory))
        if blocking:
            stream.synchronize()
        return out


for _name in [
    "__getitem__",
    "__add__",
    "__sub__",
    "__mul__",
    "astype",
    "clip",
    "copy",
    "max",
    "mean",
    "min",
    "reshape",
    "view",
]:
    setattr(ndarray, _name, _forwarded(_name))


def asarray(array):
    return ndarray(np.array(_inner(array)))


def from_dlpack(tensor):
    return tensor.cupy_view


def empty(size, dtype):
    _call_driver()
    if state.largest_allocation is not None and size > state.largest_allocation:
        raise OutOfMemoryError(f"Out of memory allocating {size} bytes")
    return ndarray(np.full(size, 0xFF, dtype))


def get_default_memory_pool():
    return SimpleNamespace(free_all_blocks=lambda: None, free_bytes=lambda: 0)


class RawKernel:
    def __init__(self, source, name, options):
        self.name, self.source, self.library = name, source, None

    def compile(self):
        text = f"{SHIM.read_text()}\n{self.source}\nEXPORT({self.name})\n"
        folder = Path(tempfile.gettempdir(), f"gpuhdr-tests-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        binary = folder / f"{self.name}-{hashlib.sha256(text.encode()).hexdigest()[:20]}.so"
        if not binary.exists():
            partial = binary.with_suffix(f".{os.getpid()}")
            flags = "-x c++ -std=c++17 -O1 -shared -fPIC -w -fno-math-errno -U_FORTIFY_SOURCE"
            subprocess.run(["g++", *flags.split(), "-", "-o", partial], input=text.encode(), check=True)
            partial.replace(binary)
        self.library = ctypes.CDLL(str(binary))
        self.library.parameter.restype = ctypes.c_char_p
        self.signature = [
            name.decode()
            for name in itertools.takewhile(bool, map(self.library.parameter, itertools.count()))
        ]

    def __call__(self, grid, block, arguments):
        if self.library is None:
            self.compile()
        if self.name == state.failing:
            raise RuntimeError("CUDA_ERROR_LAUNCH_FAILED")
        assert all(value.device.id == _thread.device for value in arguments if isinstance(value, ndarray))
        given = [
            f"*{value.dtype.char}" if isinstance(value, ndarray) else _scalar_name(value)
            for value in arguments
        ]
        # Half floats are written as their bits.
        assert [name.replace("*e", "*H") for name in given] == self.signature, (
            f"{self.name}: {given} != {self.signature}"
        )
        assert all(value.flags.c_contiguous for value in arguments if isinstance(value, ndarray))
        assert 0 < grid[0] < 2**31 and 0 < grid[1] <= 65535 and 0 < block[0] * block[1] <= 1024
        get_current_stream().add(lambda: self._run(grid, block, arguments))

    def _run(self, grid, block, arguments):
        values = [
            np.array(value.memory.ctypes.data if isinstance(value, ndarray) else value) for value in arguments
        ]
        addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        diverged = self.library.launch(addresses, (ctypes.c_int * 2)(*grid), (ctypes.c_int * 2)(*block))
        assert not diverged, f"{self.name}: not every thread reached a barrier"


def _scalar_name(value):
    return value.dtype.char if isinstance(value, np.generic) else type(value).__name__


def _pinned(size):
    state.pinned += 1 << (size - 1).bit_length()  # the pool rounds up
    return bytearray(b"\xff") * size


cuda = SimpleNamespace(
    Device=Device,
    Stream=Stream,
    get_current_stream=get_current_stream,
    alloc_pinned_memory=_pinned,
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    runtime=SimpleNamespace(
        getDeviceCount=lambda: state.devices, getDeviceProperties=lambda index: {"name": b"CuPy double"}
    ),
)
