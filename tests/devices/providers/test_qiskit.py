"""qiskit.remote, with the real plugin, transpiler and sampler, on simulated backends."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from ..examples import (
    QUICK,
    Spy,
    ask,
    assert_samples,
    assert_unbounded,
    bell,
    density,
    learn,
    lengths,
    scripted,
    strict,
    trace_norm,
)

pytest.importorskip("pennylane_qiskit")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

from qiskit import QuantumCircuit  # noqa: E402
from qiskit.providers.fake_provider import GenericBackendV2  # noqa: E402
from qiskit_aer import AerSimulator  # noqa: E402
from qiskit_aer.noise import NoiseModel, ReadoutError  # noqa: E402
from qiskit_ibm_runtime.fake_provider import FakeManilaV2  # noqa: E402


class Line(GenericBackendV2):
    """Five qubits in a row, with perfect gates and the given readout errors.

    The transpiler is told that the link `best` is far better than the others.
    """

    def __init__(self, flips=(0,) * 5, best=(3, 4), fail_at=None):
        links = [(q, r) for q in range(5) for r in range(5) if abs(q - r) == 1]
        super().__init__(5, coupling_map=links, seed=1)
        self.jobs, self._fail_at, self._noise = [], fail_at, NoiseModel()
        for link in links:
            self.target["cx"][link].error = 1e-4 if set(link) == set(best) else 0.5
        for qubit, flip in enumerate(flips):
            self.target["measure"][qubit,].error = flip
            self._noise.add_readout_error(
                ReadoutError([[1 - flip, flip], [flip, 1 - flip]]), [qubit]
            )

    @property
    def layouts(self):
        """The qubits on which the circuits were read, in the order of their bits."""
        return {
            tuple(qubit for _, qubit in sorted(reads(circuit)))
            for circuits, _ in self.jobs
            for circuit in circuits
        }

    def run(self, circuits, shots, **_):
        if len(self.jobs) == self._fail_at:
            raise ConnectionError("The provider is down.")
        for circuit in circuits:
            for step in circuit.data:
                qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
                assert step.name == "barrier" or self.target.instruction_supported(
                    step.name, qubits
                )
        self.jobs.append((circuits, shots))
        simulator = AerSimulator(noise_model=self._noise, seed_simulator=10**6 * len(self.jobs))
        return simulator.run(circuits, shots=shots, memory=True)


def reads(circuit):
    for step in circuit.get_instructions("measure"):
        yield circuit.find_bit(step.clbits[0]).index, circuit.find_bit(step.qubits[0]).index


def remote(wires, backend, **options):
    return qml.device("qiskit.remote", wires=wires, backend=backend, **options)


def triangle():
    """No three qubits in a row can run this without a swap."""
    qml.RY(1.1, 0)
    qml.CNOT([0, 1])
    qml.RX(0.5, 2)
    qml.CNOT([1, 2])
    qml.CRY(0.9, [2, 0])
    qml.SWAP([0, 1])
    qml.RZ(0.8, 1)


@pytest.mark.parametrize("make", [Line, AerSimulator])
def test_samples_follow_the_born_rule_through_routing(make):
    sampler = ps.DeviceSampler(triangle, remote(4, make()), wires=[2, 3, 0, 1])
    assert_samples(sampler, density(triangle, [2, 3, 0, 1]))


def test_more_than_eight_wires_keep_their_order():
    bits = np.array([1, 0, 0, 1, 1, 0, 0, 0, 0, 1, 1])
    sampler = ps.DeviceSampler(qml.BasisState(bits, range(11)), remote(11, AerSimulator()))
    assert (ask(sampler, "Z" * 11, 2) == bits).all()


def test_calibration_is_read_on_the_qubits_of_the_circuit():
    backend = Line(flips=(0.001, 0.001, 0.001, 0.06, 0.1))
    options = QUICK | {"max_shots": 100_000, "readout": "calibrate"}
    result = ps.learn(bell, remote(2, backend), **options)
    assert [set(layout) for layout in backend.layouts] == [{3, 4}]
    error = trace_norm(result.state.to_dense() - density(bell, [0, 1]))
    assert error <= min(result.error_bound, 0.15)
    assert result.error_bound < 1
    assert result.tasks == len(backend.jobs) < result.cost.circuits


def test_the_users_layout_is_kept_on_a_fake_ibm_backend(monkeypatch):
    sent, run = [], FakeManilaV2.run
    monkeypatch.setattr(FakeManilaV2, "run", lambda s, c, **k: sent.append(c) or run(s, c, **k))
    learn(remote(2, FakeManilaV2(), initial_layout=[2, 1]), (10, 10))
    [circuits] = sent
    assert [sorted(reads(circuit)) for circuit in circuits] == [[(0, 2), (1, 1)]] * 2


def test_a_failure_loses_no_job_and_the_run_resumes_on_the_same_qubits(tmp_path):
    broken, mended = Line(fail_at=1), Line(best=(0, 1))
    with pytest.raises(ConnectionError):
        learn(remote(2, broken), (10, 10, 20, 30), journal=tmp_path / "run")
    assert len(ps.read_journal(tmp_path / "run")) == 2
    with pytest.warns(UserWarning, match="20 shots were sent earlier"):
        replies = learn(remote(2, mended), (10, 10, 20, 30), journal=tmp_path / "run")
    assert lengths(replies) == [10, 10, 20, 30]
    assert [shots for _, shots in broken.jobs + mended.jobs] == [10, 20, 30]
    assert broken.layouts == mended.layouts
    with pytest.raises(ps.SparseError, match="device.placement"):
        learn(remote(2, Line(), initial_layout=[1, 2]), (10, 10, 20, 30), journal=tmp_path / "run")


def test_ibm_gets_a_whole_round_at_once_and_the_users_tags(ibm):
    device = ibm.device(3, environment={"job_tags": ["thesis"]})
    sampler = ps.DeviceSampler(triangle, device, wires=[2, 0, 1])
    assert_samples(sampler, density(triangle, [2, 0, 1]), shots=(900, 800, 700))
    assert ibm.jobs_at_first_poll == 3
    assert [(job["tags"][0], len(job["tags"])) for job in ibm.jobs] == [("thesis", 2)] * 3


def test_a_job_in_ibms_queue_is_found_again_and_its_layout_holds(ibm, tmp_path):
    ibm.fates = {0: KeyboardInterrupt()}
    options = QUICK | {"readout": "calibrate", "journal": tmp_path / "run"}
    with pytest.raises(KeyboardInterrupt):
        ps.learn(bell, ibm.device(2), **options)
    ibm.fates.clear()
    result = ps.learn(bell, ibm.device(2), **options)
    assert result.certified
    assert (result.cost.shots, result.tasks) == (ibm.shots, len(ibm.jobs))


class Remote(Line):
    """Its waits for a result fail `outages` times. It keeps counts, and no single shots."""

    def __init__(self, outages=0):
        super().__init__()
        self.outages, self.kept = outages, {}

    def run(self, circuits, shots, **_):
        job = super().run(circuits, shots)
        result = job.result()
        for each in result.results:
            each.data = type(each.data)(counts=each.data.counts)

        def wait():
            self.outages -= 1
            if self.outages >= 0:
                raise ConnectionError("The provider is down.")
            return result

        job.result = wait
        return self.kept.setdefault(job.job_id(), job)


def test_a_failed_wait_on_another_backend_is_repeated_and_counts_are_read():
    backend = Remote(outages=1)
    sampler = ps.DeviceSampler(triangle, remote(3, backend))
    assert_samples(sampler, density(triangle, [0, 1, 2]), shots=(900,))
    assert len(backend.jobs) == 1


@pytest.mark.parametrize("can_retrieve", [True, False])
def test_an_outage_on_another_backend_never_takes_a_run_past_max_shots(tmp_path, can_retrieve):
    backend = Remote(outages=5)
    if can_retrieve:
        backend.retrieve_job = backend.kept.__getitem__
    options = {"precision": 0.001, "max_shots": 1200, "seed": 1, "journal": tmp_path / "run"}
    options |= {"max_circuits": 3, "min_shots_per_circuit": 400, "max_shots_per_circuit": 400}
    with pytest.raises(ConnectionError):
        ps.verify(bell, remote(2, backend), **options)
    with strict() if can_retrieve else pytest.warns(UserWarning, match="against max_shots"):
        result = ps.verify(bell, remote(2, backend), **options)
    assert result.cost.shots == sum(len(each) * shots for each, shots in backend.jobs) == 1200
    assert result.entangled == can_retrieve


def test_a_job_on_another_backend_is_not_waited_for_if_it_can_be_found_again(tmp_path):
    from qiskit.providers import JobStatus

    backend, options = Remote(), {"journal": tmp_path / "run", "wait": False}
    queued = SimpleNamespace(status=lambda: JobStatus.QUEUED)  # it has no result to wait for
    backend.retrieve_job = lambda name: queued
    run = backend.run
    backend.run = lambda *args, **kwargs: SimpleNamespace(
        job_id=run(*args, **kwargs).job_id, status=queued.status
    )
    for _ in range(2):
        with pytest.raises(ps.Pending) as caught:
            learn(remote(2, backend), (10, 20), **options)
        assert caught.value.tasks == list(backend.kept)
    backend.retrieve_job = backend.kept.__getitem__
    assert list(map(len, learn(remote(2, backend), (10, 20), **options))) == [10, 20]
    assert len(backend.jobs) == 2


class Placing(GenericBackendV2):
    """A service that takes gates on any pair, and so chooses the qubits itself."""

    def __init__(self, has_map):
        super().__init__(3, seed=1)
        self._has_map = has_map

    @property
    def coupling_map(self):
        return super().coupling_map if self._has_map else None

    def run(self, circuits, shots, **_):
        return AerSimulator().run(circuits, shots=shots, memory=True)


@pytest.mark.parametrize("has_map", [False, True])
@pytest.mark.parametrize("name", ["qiskit.remote", "qiskit.aer"])
def test_a_calibration_is_not_trusted_where_the_service_places_the_qubits(name, has_map):
    device = qml.device(name, wires=2, backend=Placing(has_map), initial_layout=[0, 1])
    with pytest.warns(UserWarning, match="no certificate"):
        result = ps.verify(bell, device, readout="calibrate", precision=0.3, max_shots=2000)
    assert (result.fidelity.low, result.entangled) == (0, False)
    assert "service behind" in result.reason


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"simulator": {"seed_simulator": 1}}, "without seed_simulator"),
        ({"options": {"simulator": {"seed_simulator": 0}}}, "without seed_simulator"),
        ({"experimental": {"simulator": {"seed_simulator": 1}}}, "without seed_simulator"),
        ({"seed_simulator": 1}, "without seed_simulator"),
        ({"resilience_level": 1}, "resilience_level=1.*without it.*readout="),
        ({"default_precision": 0.1}, "default_precision.*without it"),
        ({"execution": {"meas_type": "kerneled"}}, "without meas_type"),
    ],
)
def test_options_that_give_no_fresh_raw_shots_are_refused(settings, remedy):
    backend = Line()
    with pytest.raises(ps.SparseError, match=remedy):
        learn(remote(2, backend, **settings), (10,))
    assert not backend.jobs


@pytest.mark.parametrize("name", ["qiskit.remote", "qiskit.aer"])
def test_a_fake_backend_is_the_same_before_and_after_it_builds_its_noise(name, tmp_path):
    def run(backend, path="run"):
        return learn(qml.device(name, wires=2, backend=backend), (10,), journal=tmp_path / path)

    used = GenericBackendV2(2, seed=1)
    first = run(used)
    assert used.options.noise_model
    assert np.array_equal(first, run(used))
    assert np.array_equal(run(used, "second"), run(GenericBackendV2(2, seed=1), "second"))
    other = GenericBackendV2(2, seed=1)
    other.set_options(noise_model=Line(flips=(1, 0, 0, 0, 0))._noise)
    with pytest.raises(ps.SparseError, match="device.noise"):
        run(other)
    assert np.array_equal(run(other, "third"), run(other, "third"))


def test_noise_among_the_samplers_options_acts_and_belongs_to_the_journal(tmp_path):
    noisy = remote(2, AerSimulator(), simulator={"noise_model": Line(flips=(1, 0, 0, 0, 0))._noise})
    assert ask(ps.DeviceSampler(lambda: None, noisy), "ZZ", 1).tolist() == [[1, 0]]
    learn(remote(2, AerSimulator()), (10,), journal=tmp_path / "run")
    with pytest.raises(ps.SparseError, match="device.noise"):
        learn(noisy, (10,), journal=tmp_path / "run")


def test_a_journal_that_names_a_fake_backends_own_noise_resumes(monkeypatch, tmp_path):
    device = remote(2, GenericBackendV2(2, seed=1))
    learn(device, (10,))
    with monkeypatch.context() as patch:
        patch.setattr("pl_sparse.runtime.journal.logfile._HEADER", b"pl-sparse journal 2\n")
        patch.setattr(
            "pl_sparse.devices.providers.qiskit.backends._OnBackend._is_own", lambda *_: False
        )
        first = learn(device, (10,), journal=tmp_path / "run")
    assert np.array_equal(first, learn(device, (10,), journal=tmp_path / "run"))


def test_the_cap_is_warned_of_and_a_rehearsal_never_spends():
    backend = Line()
    with strict(), pytest.raises(UserWarning, match="qiskit.remote may bill.*max_shots"):
        ps.learn(bell, remote(2, backend))
    with pytest.warns(UserWarning, match="never spends"):
        ps.rehearse(bell, simulator=remote(2, backend), method=scripted)
    assert not backend.jobs


def test_a_transformed_device_keeps_its_identity(tmp_path):
    learn(Spy(), (10,), journal=tmp_path / "run")
    with pytest.raises(ps.SparseError, match="device.hardware"):
        learn(qml.transforms.cancel_inverses(remote(2, Line())), (10,), journal=tmp_path / "run")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"twirling": {"enable_measure": True}}, "twirling"),
        ({"execution": {"init_qubits": False}}, "init_qubits"),
    ],
)
def test_dependent_shots_are_not_certified(settings, cause):
    with pytest.warns(UserWarning) as caught:
        assert_unbounded(ps.learn(bell, remote(2, Line(), **settings), **QUICK), cause)
    assert "no certificate" in str(caught[0].message)


def test_aer_on_a_backend_with_a_map_needs_a_layout_to_calibrate():
    def on_aer(**options):
        backend = AerSimulator.from_backend(Line(flips=(0.01,) * 5))
        backend.set_options(noise_model=None)
        device = qml.device("qiskit.aer", wires=2, backend=backend, **options)
        return ps.learn(bell, device, readout="calibrate", **QUICK)

    with pytest.warns(UserWarning, match="initial_layout"):
        assert_unbounded(on_aer(), "one layout")
    assert on_aer(initial_layout=[3, 4]).error_bound < 2


def test_a_calibration_in_a_version_1_journal_is_not_trusted(tmp_path):
    path = shutil.copy(Path(__file__).parents[2] / "samples" / "journals_v1" / "qiskit", tmp_path)
    backend, options = Line(), QUICK | {"readout": "calibrate", "journal": path}
    assert_unbounded(ps.learn(bell, **options), "version 1")
    assert_unbounded(ps.learn(bell, remote(2, backend), **options), "version 1")
    assert not backend.jobs


def test_measure_all_is_warned_of_and_the_advice_works():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    with pytest.warns(UserWarning, match=r"classical mixture.*measurements=\[\]"):
        ps.DeviceSampler(qml.from_qiskit(circuit))
    with strict():
        sampler = ps.DeviceSampler(qml.from_qiskit(circuit, measurements=[]))
    assert_samples(sampler, density(bell, [0, 1]))
