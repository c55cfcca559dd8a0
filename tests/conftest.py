import os

import jax
import pytest
from hypothesis import settings

import mixmi

# The suite spends most of its time compiling small programs, so ask XLA for less polish. Set
# XLA_FLAGS, even to nothing, to test with the compiler as users have it.
OLDER_EMITTERS = " --xla_cpu_use_fusion_emitters=false" if jax.__version_info__ < (0, 11) else ""
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1" + OLDER_EMITTERS)
os.environ["MIXMI_CACHE"] = "off"
jax.config.update("jax_num_cpu_devices", 2)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Share compiled programs among the workers, and keep them for the next run."""
    if cache := getattr(config, "cache", None):
        jax.config.update("jax_compilation_cache_dir", str(cache.mkdir("programs")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(scope="session")
def default_run():
    """The bundled survey, imputed as in the README. A ConvergenceWarning would be an error."""
    return mixmi.impute(mixmi.datasets.nhanes(), m=20, seed=1, progress=False)


@pytest.fixture
def compilations():
    """A list that grows by one whenever XLA compiles."""
    seen = []

    def listen(event, _seconds, **_details):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
