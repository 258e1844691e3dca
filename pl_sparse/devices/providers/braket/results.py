"""Reads a task's result files with the device's own session.

The SDK reads a program set's files with boto3's default credentials, and does not read those of a
cancelled one at all.
"""

import json
from typing import Any

from botocore.exceptions import ClientError
from braket.aws import AwsQuantumTask, AwsSession

from ..base import Failure

_INDEX = AwsQuantumTask.RESULTS_FILENAME


def read_task(session: AwsSession, arn: str, circuits: int) -> list[Any] | None:
    """None while the task may still run. Then each circuit's record, or its `Failure`."""
    task = AwsQuantumTask(arn, session)
    metadata = task.metadata()
    status = metadata["status"]
    if status not in task.TERMINAL_STATES:
        return None
    failure = Failure(metadata.get("failureReason") or "no reason was given", retryable=True)
    if status == "CANCELLED":
        failure = Failure("it was cancelled")
    if circuits == 1:
        return [_single_record(task) if status == "COMPLETED" else failure]

    def read(part: Any, folder: str, may_be_absent: bool) -> tuple[Any, str]:
        """A part of the result, held in place or in the file that it names, and its folder."""
        if not isinstance(part, str):
            return part, folder
        key = f"{folder}/{part}"
        try:
            return json.loads(session.retrieve_s3_object_body(bucket, key)), key.rpartition("/")[0]
        except ClientError as error:
            # Any other error says nothing about the circuits, which may well be paid for.
            if may_be_absent and error.response.get("Error", {}).get("Code") == "NoSuchKey":
                return None, folder
            raise

    # A set that failed or was cancelled may hold finished circuits.
    bucket = metadata["outputS3Bucket"]
    may_be_empty = status != "COMPLETED" and not metadata.get("numSuccessfulShots")
    index, folder = read(_INDEX, metadata["outputS3Directory"], may_be_empty)
    if index is None:
        return [failure] * circuits
    bucket, folder = index.get("s3Location") or (bucket, folder)
    records: list[Any] = []
    for part in index["programResults"]:
        program, inner = read(part, folder, status == "CANCELLED")
        [executable] = (program or {}).get("executableResults") or [None]
        record = read(executable, inner, status == "CANCELLED")[0] or {}
        if (cause := record.get("failureMetadata")) and status != "CANCELLED":
            records.append(Failure(cause["failureReason"], cause["retryable"]))
        elif status == "COMPLETED" or record.get("measuredQubits"):
            records.append(record)
        else:
            records.append(failure)
    if len(records) != circuits:
        raise ValueError(f"its result lists {len(records)} of its {circuits} circuits")
    return records


def _single_record(task: AwsQuantumTask) -> dict[str, Any]:
    result = task.result()  # through the SDK, so that Braket's cost tracker hears of it
    is_sampled = result.measurements_copied_from_device
    return {
        "measuredQubits": result.measured_qubits,
        "measurements": result.measurements.tolist() if is_sampled else None,
        "measurementProbabilities": result.measurement_probabilities,
    }
