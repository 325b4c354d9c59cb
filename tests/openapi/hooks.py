"""Loaded by Schemathesis, in the process and the folder that test_schemathesis.py gives it."""

import gc
import os

import httpx
import schemathesis
from qpserve.service.schemas.operations import EXAMPLES

# Schemathesis keeps every case, and at its usual pace the collector walks them again and again.
gc.set_threshold(200_000)

_BODIES = {
    "POST /v1/jobs": EXAMPLES["ProblemInput"]["bounded"],
    "POST /v1/jobs/{id}/resolve": EXAMPLES["ProblemChanges"]["new_costs"],
    "POST /v1/batches": EXAMPLES["BatchInput"]["two_scenarios"],
}
# Only a search for integers has an incumbent.
_SEARCH = {"P": [[2, 0], [0, 2]], "q": [-1.2, -4.6], "integrality": [1, 1]}


def _finished(case):
    """A new job or batch, as a random id finds none, and other cases delete them all."""
    collection = case.path.partition("/{id}")[0]
    body = _SEARCH if case.path.endswith("/incumbent") else _BODIES[f"POST {collection}"]
    key = {"Authorization": f"Bearer {os.environ['KEY']}"}
    url = case.operation.schema.get_base_url()
    with httpx.Client(base_url=url, headers=key, timeout=120, verify=False) as client:
        made = client.post(collection, json=body).json()
        while not made["finished_at"]:
            made = client.get(f"{collection}/{made['id']}?wait=1").json()
    return made["id"]


@schemathesis.hook
def before_call(context, case, kwargs):
    """Random matrices never make a problem, and without a job no sequence gets past its start."""
    if case.meta is None or not case.meta.generation.mode.is_positive:
        return
    phase = case.meta.phase.name.value
    if phase == "fuzzing" and "{id}" in case.path:
        case.path_parameters["id"] = _finished(case)
    elif phase == "stateful" and case.operation.label in _BODIES:
        case.body, case.media_type = _BODIES[case.operation.label], "application/json"
        case.query = {"wait": 1}
        case.headers.pop("Idempotency-Key", None)


@schemathesis.hook
def after_call(context, case, response):
    if 200 <= response.status_code < 300:
        with open("succeeded.txt", "a") as record:
            print(case.operation.label, file=record)
