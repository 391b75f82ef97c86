"""JAX's compilation cache. It is process-wide, so only the command line turns it on."""

import os

import jax
import platformdirs

_MOST_BYTES = 500_000_000


def use_compilation_cache() -> None:
    """In the user's cache folder, unless JAX_COMPILATION_CACHE_DIR names another or it cannot be written."""
    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        folder = platformdirs.user_cache_path("nbbtf_jax") / "compiled"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
