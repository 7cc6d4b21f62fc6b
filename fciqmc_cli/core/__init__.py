"""The compiled core, in the fastest build that this processor can run."""

import importlib
import os
from typing import TYPE_CHECKING

from fciqmc_cli.core import _baseline

USES_AVX2 = _baseline.supports_avx2() and os.environ.get("FCIQMC_BUILD") != "baseline"

if TYPE_CHECKING or not USES_AVX2:
    native = _baseline
else:
    native = importlib.import_module("fciqmc_cli.core._avx2")
