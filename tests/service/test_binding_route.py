import httpx
import pytest

from tests.service.caller import refusal
from tests.service.problems import SMALL


@pytest.fixture
def binding(server):
    def of(problem, **query):
        with httpx.Client(base_url=server.url, timeout=180, trust_env=False) as http:
            job = http.post("/v1/jobs?wait=120", json=problem).json()
            return http.get(f"/v1/jobs/{job['id']}/binding", params=query)

    return of


def test_the_largest_price_comes_first(binding):
    # Each variable costs u² − 2tu at its bound u, whose slope is 2(u − t).
    problem = SMALL | {"q": [-3, -8], "variable_names": ["near", "far"]}
    prices = {each["name"]: each["shadow_price"] for each in binding(problem).json()["constraints"]}
    assert list(prices) == ["far", "near"]
    assert prices == pytest.approx({"far": -6, "near": -1})
    first = {"kind": "bound", "index": 1, "name": "far", "side": "upper", "bound": 1}
    assert binding(problem, limit=1).json() == {
        "constraints": [first | {"shadow_price": pytest.approx(-6)}],
        "total": 2,
    }


def test_only_an_optimum_has_prices(binding):
    answer = binding({"q": [1]})
    assert (answer.status_code, answer.json()["code"]) == (409, "no_result")
    assert "unbounded" in answer.json()["detail"]


@pytest.mark.parametrize("for_page", [False, True])
def test_a_list_that_would_swell_is_refused_and_a_shorter_one_is_given(server, for_page):
    # Each piece is |x| ≤ 1 for a variable of its own, which the objective pushes to 1.
    count, name = 2000, "n" * 10**6
    places = {"rows": list(range(1, 2 * count, 2)), "cols": list(range(count))}
    F = {"shape": [2 * count, count], **places, "values": [1.0] * count}
    cone = {"type": "second_order", "F": F, "g": [1, 0] * count, "count": count, "name": name}
    with httpx.Client(base_url=server.url, timeout=180, trust_env=False) as http:
        job = http.post("/v1/jobs?wait=120", json={"q": [-1] * count, "cones": [cone]}).json()
        long, short = (
            http.get(f"/v1/jobs/{job['id']}/binding", params={"limit": each, "for_page": for_page})
            for each in (count, 2)
        )
    error = refusal(long, 413, "too_large")
    assert (error["field"], "QPSERVE_MAX_DOWNLOAD_BYTES" in error["detail"]) == ("limit", True)
    assert short.json()["total"] == count
    assert [each["name"].partition("[")[0] for each in short.json()["constraints"]] == [name] * 2
