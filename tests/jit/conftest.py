import pytest

from dnarchive.jit import dispatch


@pytest.fixture(params=["fast", "plain"])
def path(request, monkeypatch):
    """Kernels that are prepared from now on take this path, in this process and in those that it starts."""
    monkeypatch.setenv("DNARCHIVE_KERNELS", "plain" if request.param == "plain" else "")
    monkeypatch.setattr(dispatch, "_fast_path_faults", [])
    if (taken := dispatch.kernel_path()).name != request.param:
        pytest.skip(taken.reason)
    return request.param
