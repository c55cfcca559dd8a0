import jax
import pytest
from hypothesis import settings

import mixmi

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def default_run():
    """The bundled survey, imputed with the defaults. A ConvergenceWarning would be an error."""
    return mixmi.impute(mixmi.datasets.nhanes(), m=5, seed=1, progress=False)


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
