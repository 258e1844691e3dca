"""Amazon Braket inside the test's own process, behind the real plugin and SDK."""

import io
import json
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pennylane as qml
from botocore.exceptions import ClientError, ReadTimeoutError
from braket.aws import AwsSession
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program

ARN = "arn:aws:braket:us-east-1::device/qpu/stand-in/One"
IONQ = ARN.replace("stand-in", "ionq")
DEBIAS = "braket.device_schema.error_mitigation.debias.Debias"
PROGRAM, PROGRAM_SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"


@cache
def _session():
    return AwsSession()


def _header(name):
    return {"braketSchemaHeader": {"name": name, "version": "1"}}


def _error(code, operation, message=""):
    return ClientError({"Error": {"Code": code, "Message": message}}, operation)


@dataclass
class Task:
    arn: str
    programs: list
    shots: int  # for each program
    is_set: bool
    fate: object
    request: dict
    polls: int = 0
    status: str = "QUEUED"

    @property
    def failed(self):
        """The indices of the programs that gave no result."""
        if isinstance(self.fate, set):
            return self.fate
        if self.fate == "STOPPED":
            return set(range(1, len(self.programs)))
        return set(range(len(self.programs))) if self.fate in ("FAILED", "CANCELLED") else set()


@dataclass
class StandIn:
    """`fates` maps a task's number to what becomes of it: "FAILED", "CANCELLED", "RUNNING" (for
    as long as that stays), "REFUSED", "STOPPED" (cancelled after its first program), or the set of
    its programs that fail."""

    shots_range: tuple = (1, 50_000)
    program_sets: dict | None = None
    probabilities_only: bool = False
    decimals: int = 12  # of those probabilities
    native_gates: tuple = ()
    lacks: tuple = ()  # gates
    qubits: tuple = ()  # their numbers, where those matter
    reservation_range: tuple | None = None
    debiasing_minimum: int | None = None
    in_files: bool = False  # whether a program set's result is spread over files, as on AWS
    on_read: object = None
    lost_replies: int = 0  # to CreateQuantumTask, each after the task was made
    tokens: dict = field(default_factory=dict)
    fates: dict = field(default_factory=dict)
    retryable: bool = True
    on_poll: object = None
    tasks: list = field(default_factory=list)
    most_in_flight: int = 0
    results: dict = field(default_factory=dict)

    def device(self, wires, arn=ARN, **options):
        options = {"poll_interval_seconds": 0, "aws_session": _session(), **options}
        return qml.device(
            "braket.aws.qubit", wires, device_arn=arn, s3_destination_folder=("b", "k"), **options
        )

    @property
    def billed_circuits(self):
        return sum(len(task.programs) - len(task.failed) for task in self.tasks)

    @property
    def billed_shots(self):
        return sum(task.shots * (len(task.programs) - len(task.failed)) for task in self.tasks)

    def answer(self, operation, parameters):
        handlers = {
            "GetDevice": self._get_device,
            "CreateQuantumTask": self._create,
            "GetQuantumTask": self._get_task,
            "GetObject": self._get_object,
        }
        return handlers[operation](**parameters)

    def _get_device(self, deviceArn):
        properties = json.loads(StateVectorSimulator().properties.json())
        properties["service"]["shotsRange"] = self.shots_range
        actions = properties["action"] = {PROGRAM: properties["action"][PROGRAM]}
        properties["service"]["reservationShotsRange"] = self.reservation_range
        offered = actions[PROGRAM]["supportedOperations"]
        offered[:] = [gate for gate in offered if gate.lower() not in self.lacks]
        if self.program_sets:
            actions[PROGRAM_SET] = {"actionType": PROGRAM_SET, "version": ["1"]} | self.program_sets
        if self.native_gates:
            actions[PROGRAM]["supportedPragmas"].append("verbatim")
            properties |= _header("braket.device_schema.ionq.ionq_device_capabilities")
            graph = {str(q): [str(r) for r in self.qubits if r != q] for q in self.qubits}
            properties["paradigm"] = {
                "qubitCount": 8,
                "nativeGateSet": self.native_gates,
                "connectivity": {"fullyConnected": True, "connectivityGraph": graph},
            }
        if self.debiasing_minimum:
            scheme = {DEBIAS: {"minimumShots": self.debiasing_minimum}}
            properties["provider"] = {"fidelity": {}, "timing": {}, "errorMitigation": scheme}
        return {
            "deviceName": "One",
            "deviceType": "QPU",
            "deviceStatus": "ONLINE",
            "providerName": "stand-in",
            "deviceCapabilities": json.dumps(properties),
        }

    def _create(self, clientToken=None, **request):
        token = clientToken or object()  # boto3 makes one up
        if token not in self.tokens:
            self.tokens[token] = self._new_task(request, **request)
        if self.tokens[token].request != request:
            raise _error("ConflictException", "CreateQuantumTask")
        if self.lost_replies:
            self.lost_replies -= 1
            raise ReadTimeoutError(endpoint_url="stand-in")
        return {"quantumTaskArn": self.tokens[token].arn}

    def _new_task(self, request, action, shots, **_):
        action = json.loads(action)
        is_set = "programs" in action
        programs = action["programs"] if is_set else [action]
        each, odd = divmod(shots, len(programs))
        least, most = self.reservation_range if "associations" in request else self.shots_range
        is_valid = not odd and least <= each <= most
        sources = "\n".join(program["source"] for program in programs)
        is_valid &= not set(re.findall(r"^\w+", sources, re.MULTILINE)) & set(self.lacks)
        if self.qubits:
            is_valid &= set(map(int, re.findall(r"\$(\d+)", sources))) <= set(self.qubits)
        if is_set:
            limits = self.program_sets
            is_valid &= len(programs) <= limits["maximumExecutables"]
            is_valid &= limits.get("minimumTotalShots", 1) <= shots <= limits["maximumTotalShots"]
        fate = self.fates.get(len(self.tasks))
        if not is_valid or fate == "REFUSED":
            raise _error("ValidationException", "CreateQuantumTask", "past a limit")
        arn = f"arn:aws:braket:us-east-1:000000000000:quantum-task/{len(self.tasks)}"
        self.tasks.append(Task(arn, programs, each, is_set, fate, request))
        in_flight = sum(task.status in ("QUEUED", "RUNNING") for task in self.tasks)
        self.most_in_flight = max(self.most_in_flight, in_flight)
        return self.tasks[-1]

    def _get_task(self, quantumTaskArn, **_):
        number = int(quantumTaskArn.rpartition("/")[2])
        task = self.tasks[number]
        task.polls += 1
        if self.on_poll:
            self.on_poll(number, task)
        if task.polls < 2 or self.fates.get(number) == "RUNNING":
            task.status = "RUNNING"
        elif task.fate in ("CANCELLED", "STOPPED"):
            task.status = "CANCELLED"
        else:
            task.status = "FAILED" if task.failed else "COMPLETED"
        return {
            "quantumTaskArn": task.arn,
            "status": task.status,
            "failureReason": "the fridge warmed up",
            "outputS3Bucket": "b",
            "outputS3Directory": str(number),
            "actionMetadata": {"actionType": PROGRAM_SET if task.is_set else PROGRAM},
        }

    def _get_object(self, Key, **_):
        task = self.tasks[int(Key.partition("/")[0])]
        if self.on_read:
            self.on_read(Key)
        if task.arn not in self.results:
            result = self._set_result(task) if task.is_set else self._result(task)
            is_spread = task.is_set and self.in_files
            files = self._files(task, result) if is_spread else {"results.json": result}
            self.results[task.arn] = {} if task.fate in ("FAILED", "CANCELLED") else files
        content = self.results[task.arn].get(Key.partition("/")[2])
        if content is None:
            raise _error("NoSuchKey", "GetObject")
        return {"Body": io.BytesIO(json.dumps(content).encode())}

    def _files(self, task, result):
        files = {"metadata.json": result["taskMetadata"]}
        files["metadata.json"] |= _header("braket.task_result.program_set_task_metadata")
        names = [f"programs/{index}/results.json" for index in range(len(task.programs))]
        for index, program in enumerate(result["programResults"]):
            files[f"programs/{index}/source.json"] = program["source"]
            if task.fate != "STOPPED" or index not in task.failed:
                files[f"programs/{index}/executables/0.json"] = program["executableResults"][0]
            parts = {"source": "source.json", "executableResults": ["executables/0.json"]}
            files[names[index]] = program | parts | _header("braket.task_result.program_result")
        place = ["b", task.arn.rpartition("/")[2]]
        index = {"programResults": names, "taskMetadata": "metadata.json", "s3Location": place}
        return files | {"results.json": result | index}

    def _measure(self, program, shots):
        # The simulator wants qubits without gaps, from 0.
        pinned = sorted(set(map(int, re.findall(r"\$(\d+)", program["source"]))))
        source = re.sub(r"\$(\d+)", lambda q: f"${pinned.index(int(q[1]))}", program["source"])
        result = StateVectorSimulator().run_openqasm(Program(source=source), shots=shots)
        # Reversed, so that a reader who ignores measuredQubits is caught.
        qubits, rows = result.measuredQubits[::-1], np.array(result.measurements, int)[:, ::-1]
        qubits = [pinned[qubit] for qubit in qubits] if pinned else qubits
        if not self.probabilities_only:
            return {"measuredQubits": qubits, "measurements": rows.tolist()}
        counts = Counter("".join(map(str, row)) for row in rows)
        shares = {bits: round(counts[bits] / shots, self.decimals) for bits in sorted(counts)}
        return {"measuredQubits": qubits, "measurementProbabilities": shares}

    def _result(self, task):
        return {
            **_header("braket.task_result.gate_model_task_result"),
            **self._measure(task.programs[0], task.shots),
            "taskMetadata": {"id": task.arn, "shots": task.shots, "deviceId": ARN},
            "additionalMetadata": {"action": task.programs[0]},
        }

    def _set_result(self, task):
        failure = {
            "failureReason": "one circuit",
            "retryable": self.retryable,
            "category": "DEVICE",
        }
        programs = []
        for index, program in enumerate(task.programs):
            if index in task.failed:
                outcome = _header("braket.task_result.program_set_executable_failure")
                outcome["failureMetadata"] = failure
            else:
                outcome = _header("braket.task_result.program_set_executable_result")
                outcome |= self._measure(program, task.shots)
            programs.append(
                {
                    "executableResults": [{**outcome, "inputsIndex": 0}],
                    "source": program,
                    "additionalMetadata": {},
                }
            )
        return {
            **_header("braket.task_result.program_set_task_result"),
            "programResults": programs,
            "taskMetadata": {
                "id": task.arn,
                "deviceId": ARN,
                "requestedShots": task.shots * len(programs),
                "successfulShots": task.shots * (len(programs) - len(task.failed)),
                "programMetadata": [{"executables": [{}]} for _ in programs],
                "totalFailedExecutables": len(task.failed),
            },
        }
