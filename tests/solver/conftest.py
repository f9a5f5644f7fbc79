import pytest


@pytest.fixture(autouse=True)
def short_scan(request, monkeypatch):
    """The search for pulses would take most of the time of a small run, and few tests need it."""
    if not request.node.get_closest_marker("whole_scan"):
        monkeypatch.setattr("kolmo_solver._accuracy.time.SAMPLES", 3001)
