import hypothesis
import pytest
from support import using_kernel

from pdci import _dispatch

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(params=_dispatch.supported())
def kernel(request):
    """Runs a test under each kernel that this CPU has."""
    with using_kernel(request.param):
        yield request.param
