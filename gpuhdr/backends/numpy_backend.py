"""The NumPy backend. It runs no kernels: each operation uses its reference instead."""

from __future__ import annotations

import numpy as np

from .base import Backend


class NumpyBackend(Backend):
    name = "numpy"
    device = f"NumPy {np.__version__} reference"
    runs_kernels = False
