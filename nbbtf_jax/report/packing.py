"""Data as compressed base64, which is small and which no HTML parser can mistake for markup.

assets/data.js undoes it.
"""

import base64
import json
import math
import zlib
from typing import Any

import numpy as np


def pack_json(value: Any) -> str:
    return pack_text(json.dumps(value, allow_nan=False, separators=(",", ":")))


def pack_text(text: str) -> str:
    return _pack(text.encode())


def pack_numbers(values: np.ndarray) -> str:
    """Float64 values with their first bytes together, then their second and so on, which compresses well."""
    return _pack(np.ascontiguousarray(values, dtype="<f8").reshape(-1, 1).view(np.uint8).T.tobytes())


def shorten(values: np.ndarray) -> np.ndarray:
    """Fractions rounded to float32's 24 bits, for size. Whole numbers stay exact."""
    mantissa, exponent = np.frexp(values)
    return np.where(
        values == np.round(values), values, np.ldexp(mantissa.astype(np.float32).astype(float), exponent)
    )


def json_numbers(values: np.ndarray) -> list[float | str]:
    """JSON has no inf or NaN, so those go as the text that JavaScript's Number() reads."""
    return [float(f"{value:.7g}") if math.isfinite(value) else json.dumps(value) for value in values.tolist()]


def _pack(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data)).decode()
