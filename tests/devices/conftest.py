"""Stand-ins for the providers' services. The real plugins and SDKs run in front of them."""

import pytest


@pytest.fixture
def aws(monkeypatch):
    pytest.importorskip("braket.pennylane_plugin")
    from .providers.braket_stand_in import StandIn

    service = StandIn()
    monkeypatch.setattr(
        "botocore.client.BaseClient._make_api_call", lambda _, *call: service.answer(*call)
    )
    return service


@pytest.fixture
def ionq(monkeypatch):
    pytest.importorskip("pennylane_ionq")
    from .providers.ionq_stand_in import StandIn

    service = StandIn()
    monkeypatch.setattr("requests.post", service.post)
    monkeypatch.setattr("requests.get", service.get)
    _hurry(monkeypatch, "ionq.IonQ")
    return service


@pytest.fixture
def ibm(monkeypatch):
    pytest.importorskip("pennylane_qiskit")
    from .providers.ibm_stand_in import StandIn

    _hurry(monkeypatch, "qiskit.jobs.IBM")
    return StandIn()


def _hurry(monkeypatch, provider):
    for name in ("poll_interval", "listing_delay"):
        monkeypatch.setattr(f"pl_sparse.devices.providers.{provider}.{name}", 0)
