"""A stand-in for IBM's service on 127.0.0.1. It runs the submitted circuits on Aer."""

import base64
import json
import re
import sys
import threading
import time
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlparse

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeFez
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_from_2_0

TOKEN = "dummy-token-that-must-never-be-shown"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/account:instance::"
PAID_INSTANCE = INSTANCE.replace("instance", "paid")
DEVICES = {"ibm_boston": FakeBoston, "ibm_fez": FakeFez}
# The chances of reading a 0 as 1, and a 1 as 0. Relaxation makes the second the larger.
READOUT_FLIPS = (0.01, 0.05)


@cache
def _stored(name, part, qubits):
    """A device's files, cut down to its first qubits, as reading all of them takes a second."""
    device = DEVICES[name]
    data = json.loads(
        Path(
            device.dirname,
            device.conf_filename if part == "configuration" else device.props_filename,
        ).read_text()
    )

    def inside(groups):
        return [group for group in groups if max(group) < qubits]

    if part == "configuration":
        data.update(
            n_qubits=qubits,
            coupling_map=inside(data["coupling_map"]),
            meas_map=[list(range(qubits))],
        )
        data["basis_gates"].append("rzz")
        data["gates"].append(
            {
                "name": "rzz",
                "parameters": ["theta"],
                "qasm_def": None,
                "coupling_map": data["coupling_map"],
            }
        )
        for gate in data["gates"]:
            gate["coupling_map"] = inside(gate.get("coupling_map", []))
    else:  # RZZ as good as CZ, so that the compiler has reason to use it.
        gates = [g for g in data["gates"] if g["gate"] != "rzz" and max(g["qubits"]) < qubits]
        fractional = [
            g | {"gate": "rzz", "name": f"rzz{g['name']}"} for g in gates if g["gate"] == "cz"
        ]
        data.update(
            qubits=data["qubits"][:qubits], gates=gates + fractional, general=[], general_qlists=[]
        )
    return json.dumps(data | {"backend_name": name})


def program_of(job):
    return quantum_program_from_2_0(schema.ParamsModel.model_validate(job["params"]))[0]


def simulate(params, seed, flips):
    """Ideal gates, and a readout that flips each bit now and then."""
    model = schema.ParamsModel.model_validate(params)
    program, rng, items = quantum_program_from_2_0(model)[0], np.random.default_rng(seed), []
    for item in program.items:
        draws = {}
        if hasattr(item, "samplex"):
            draws = dict(
                item.samplex.finalize().sample(
                    item.samplex_arguments, num_randomizations=item.shape[0], rng=rng
                )
            )
        circuit = _without_idle_qubits(item.circuit)
        bound = (
            [circuit.assign_parameters(v) for v in draws.pop("parameter_values").astype(float)]
            if draws
            else [circuit]
        )
        simulator = AerSimulator(method="matrix_product_state")
        runs = [
            simulator.run(
                c, shots=program.shots, memory=True, seed_simulator=int(rng.integers(2**62))
            )
            for c in bound
        ]
        bits = np.array(
            [[[b == "1" for b in shot[::-1]] for shot in run.result().get_memory()] for run in runs]
        )
        bits ^= rng.random(bits.shape) < np.where(bits, flips[1], flips[0])
        results = {circuit.cregs[0].name: bits if hasattr(item, "samplex") else bits[0], **draws}
        tensors = {name: CompressedTensorModel.from_numpy(value) for name, value in results.items()}
        items.append(
            schema.QuantumProgramResultItemModel(
                results=tensors, metadata=schema.ItemMetadataModel()
            )
        )
    return schema.QuantumProgramResultModel(
        data=items,
        metadata=schema.MetadataModel(chunk_timing=[]),
        passthrough_data=model.quantum_program.passthrough_data,
        semantic_role=model.quantum_program.semantic_role,
    ).model_dump_json()


def _without_idle_qubits(circuit):
    acting = [item for item in circuit.data if item.name not in ("barrier", "delay")]
    needed = {
        q for item in acting if item.name == "measure" or len(item.qubits) > 1 for q in item.qubits
    }
    small = QuantumCircuit([q for q in circuit.qubits if q in needed], *circuit.cregs)
    for item in acting:
        if item.qubits[0] in needed:
            small.append(item)
    return small


class Server(ThreadingHTTPServer):
    """``hooks`` see each request before and after it is handled, and may reply instead."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.jobs, self.requests, self.hooks, self.lock = [], [], [], threading.Lock()
        self.new_job_state = "Completed"
        self.token_is_valid = True
        self.queues = {"ibm_boston": 7, "ibm_fez": 2}
        self.qubits, self.readout_flips, self.dead_couplers = 12, READOUT_FLIPS, set()
        self.instances = {INSTANCE: ("mine", "free", list(DEVICES))}
        self.init_errors = {}
        """By qubit. IBM gives this entry for only some of a device's qubits."""
        self.usage, self.charge = {}, 3.0
        """What the instance has used, and the seconds that each job is charged."""
        self.hidden_searches = 0
        """How many searches by tag miss each new job."""
        self.provisional_reads = 0
        """How many readings of a finished job's charge give only a part of it, as still pending."""
        self.overcount = 0
        """What the count of a search adds to the jobs that it can list."""
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):  # Killed clients leave broken pipes.
            super().handle_error(request, client_address)

    def environment(self, home):
        (home / "credentials").touch()
        return {
            "HOME": str(home),
            "IBM_CREDENTIALS_FILE": str(home / "credentials"),
            "IAM_URL": self.url,
            "GLOBAL_SEARCH_URL": self.url,
            "GLOBAL_CATALOG_URL": f"{self.url}/catalog",
            # The client takes an address with this word in it as it stands.
            "QISKIT_IBM_URL": f"{self.url}/experimental",
            "QISKIT_IBM_TOKEN": TOKEN,
            "QISKIT_IBM_INSTANCE": INSTANCE,
        }

    def fail(self, request, code, times=1, after=False):
        """Answer the next matching requests with an error; with ``after``, having acted on them."""
        left = [times]

        def hook(line, is_after):
            if left[0] and is_after == after and re.fullmatch(request, line):
                left[0] -= 1
                return code, {"errors": [{"message": f"refused {TOKEN}"}]}

        self.hooks.append(hook)

    def answer(self, method, path, query, body, instance=INSTANCE):
        if path == "/identity/token":
            if not self.token_is_valid:
                return 400, {"errorMessage": f"The key {TOKEN} has expired"}
            claims = json.dumps({"iat": int(time.time()), "exp": int(time.time()) + 3600})
            parts = [
                base64.urlsafe_b64encode(part.encode()).decode().rstrip("=")
                for part in ('{"alg":"HS256"}', claims, "signature")
            ]
            return 200, {"access_token": ".".join(parts), "refresh_token": "none"}
        if not self.token_is_valid:
            return 401, {"errors": [{"message": "expired"}]}
        if path == "/v3/resources/search":
            return 200, {
                "items": [
                    {
                        "crn": crn,
                        "name": name,
                        "tags": [],
                        "service_plan_unique_id": plan,
                        "doc": {"extensions": {"a": 1}},
                    }
                    for crn, (name, plan, _) in self.instances.items()
                ]
            }
        if path.startswith("/catalog/"):
            return 200, {
                "overview_ui": {
                    "en": {"display_name": "Open" if path.endswith("free") else "Premium"}
                },
                "metadata": {"pricing": {"type": path.rpartition("/")[2]}},
            }
        match path.strip("/").split("/"):
            case ["backends"]:
                return 200, {
                    "devices": [
                        {
                            "name": n,
                            "status": {"name": "online"},
                            "qubits": self.qubits,
                            "queue_length": q,
                        }
                        for n, q in self.queues.items()
                        if n in self.instances[instance][2]
                    ]
                }
            case ["backends", name, "status"]:
                return 200, {"state": True, "status": "active", "length_queue": self.queues[name]}
            case ["backends", name, part]:
                data = json.loads(_stored(name, part, self.qubits))
                for gate in data["gates"] if part == "properties" else ():
                    if frozenset(gate["qubits"]) in self.dead_couplers:
                        next(p for p in gate["parameters"] if p["name"] == "gate_error")[
                            "value"
                        ] = 1
                for qubit, value in self.init_errors.items() if part == "properties" else ():
                    entry = {"date": data["last_update_date"], "name": "init_error", "unit": ""}
                    data["qubits"][qubit].append(entry | {"value": value})
                return 200, data
            case ["instances", "usage"]:
                return 200, self.usage
            case ["sessions", *_]:
                return 200, {"id": "the-batch"}
            case ["jobs"] if method == "POST":
                own = {
                    "id": f"job{len(self.jobs)}",
                    "status": self.new_job_state,
                    "instance": instance,
                }
                self.jobs.append(
                    json.loads(body)
                    | own
                    | {"hidden": self.hidden_searches, "provisional": self.provisional_reads}
                )
                return 200, self._describe(self.jobs[-1])
            case ["jobs"]:
                tagged = [
                    job
                    for job in self.jobs
                    if set(query["tags"]) <= set(job["tags"]) and self._is_there(job, instance)
                ]
                found = [job for job in tagged if job.get("hidden", 0) <= 0]
                for job in tagged:
                    job["hidden"] = job.get("hidden", 0) - 1
                page = found[int(query.get("offset", [0])[0]) :][: int(query["limit"][0])]
                count = len(found) + self.overcount
                return 200, {"jobs": list(map(self._describe, page)), "count": count}
            case ["jobs", name, *rest] if self._is_there(job := self.jobs[int(name[3:])], instance):
                return self._job(job, rest)
        return 404, {}

    def _is_there(self, job, instance):
        return job["status"] != "Deleted" and job.get("instance", INSTANCE) == instance

    def _job(self, job, rest):
        if rest == ["cancel"]:
            if job["status"] not in ("Queued", "Running"):
                return 409, {}
            job["status"] = "Cancelled"
        if rest == ["metrics"]:
            seconds = job.get("charge", self.charge * (job["status"] == "Completed"))
            status = "pending" if job["status"] in ("Queued", "Running") else "complete"
            if status == "complete" and job.get("provisional", 0) > 0:
                job["provisional"] -= 1
                seconds, status = seconds / 75, "pending"
            return 200, {"usage": {"qpu_charge_time_seconds": seconds, "status": status}}
        if rest != ["results"]:
            return 200, self._describe(job)
        if job["status"] == "Completed" and "result" not in job:
            job["result"] = simulate(job["params"], int(job["id"][3:]), self.readout_flips)
        return (200, job["result"]) if job.get("result") else (204, "")

    def _describe(self, job):
        state = {
            "status": job["status"],
            "reason": "the fridge warmed up" if job["status"] == "Failed" else None,
        }
        state |= job.get("state", {})
        return {
            "id": job["id"],
            "backend": job["backend"],
            "program": {"id": "executor"},
            "tags": job["tags"],
            "state": state,
        }


class _Handler(BaseHTTPRequestHandler):
    def respond(self):
        server, url = self.server, urlparse(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
        path = url.path.removeprefix("/experimental")
        line = f"{self.command} {path}"

        def from_hooks(is_after):
            return next(filter(None, (hook(line, is_after) for hook in server.hooks)), None)

        with server.lock:
            server.requests.append(line)
            reply = from_hooks(False)
            if not reply:
                reply = server.answer(
                    self.command, path, parse_qs(url.query), body, self.headers.get("Service-CRN")
                )
                reply = from_hooks(True) or reply
        data = (reply[1] if isinstance(reply[1], str) else json.dumps(reply[1])).encode()
        self.send_response(reply[0])
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_PATCH = do_DELETE = respond

    def log_message(self, *arguments):
        pass
