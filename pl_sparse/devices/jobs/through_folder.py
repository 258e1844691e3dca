"""Runs a round as the files of a `Folder`, within the limits and prices of the call."""

from ...runtime.collector import Collector
from ...runtime.protocol.budget import Account
from ...runtime.protocol.requests import MeasurementRequest
from ..circuits.compiler import Compiler
from ..providers.folder import FolderProvider
from .admission import admit
from .meter import DeviceMeter


def exchange_round(
    compiler: Compiler,
    provider: FolderProvider,
    meter: DeviceMeter,
    collector: Collector,
    account: Account,
) -> None:
    def export(request: MeasurementRequest) -> str:
        return provider.export(compiler.compile(request, request.shots).tape)

    round_, is_new = collector.step.value, not collector.step.bills
    shots = [request.shots for request in round_]
    jobs = admit(meter, round_, shots, account, 0)[0] if is_new else meter.plan(shots)
    circuits = provider.folder._send(collector, (piece for job in jobs for piece in job), export)
    if is_new:
        meter.charge(jobs)  # in one record, which a crash cannot leave half written
    provider.folder._receive(collector, circuits)
