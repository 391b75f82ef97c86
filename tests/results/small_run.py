"""One small run for every test that needs the sampler, so that it is compiled once."""

import numpy as np
import pandas as pd

import nbbtf_jax

LENGTH = 40
LENGTHS = {"sampler": "paper", "num_chains": 2, "num_warmup": 200, "num_samples": 50, "thinning": 1}
FLAGS = [text for name, value in LENGTHS.items() for text in (f"--{name.replace('_', '-')}", str(value))]
NUM_SERIES = 48


def towns():
    rng = np.random.default_rng(0)
    mean = np.where(np.arange(LENGTH)[:, None] < 20, 10, rng.choice([10, 200], NUM_SERIES))
    time = pd.date_range("2020-01-06", periods=LENGTH, freq="7D", name="week")
    return pd.DataFrame(rng.poisson(mean), time, [f"town {k}" for k in range(NUM_SERIES)])


def fit(counts, **given):
    return nbbtf_jax.fit(counts, **{"progress": False, **LENGTHS, **given})


def assert_same_tables(first, second):
    for table in ("summary", "diagnostics", "breaks", "outliers"):
        pd.testing.assert_frame_equal(getattr(first, table)(), getattr(second, table)(), check_exact=True)
