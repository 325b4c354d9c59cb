import csv

import pytest

import qpserve
from benchmarks import integers

from ...shared_data import shared


@pytest.mark.parametrize(
    ("folder", "name", "method"),
    [
        *(("miplib", name, "highs") for name in ("p0033", "flugpl", "egout", "gt2", "lseu")),
        *(("miplib", name, "branch_and_bound") for name in ("p0033", "flugpl", "egout")),
        *(("integer_cones", name, "auto") for name in ("estein4_A", "pp-n10-d10", "tls2")),
        *(("integer_cones", name, "auto") for name in ("clay0203m", "robust_20_0")),
    ],
)
def test_the_published_optimum(folder, name, method):
    folder = shared("problems", folder)
    optima = dict(csv.reader((folder / "optima.csv").read_text().splitlines()))
    solution = qpserve.solve(qpserve.read(next(folder.glob(f"{name}.*"))), method=method)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(float(optima[name]), rel=1.01e-4)


def test_the_benchmark_beside_scip(tmp_path):
    cones = str(shared("problems", "integer_cones"))
    integers.main(["--only=facilities-6|hybrid-2-8", f"--output={tmp_path}"])
    integers.main([cones, "--only=pp-n10", f"--output={tmp_path}"])
    for table, solved in (("integers.md", "2/2"), ("integer_cones.md", "1/1")):
        assert (tmp_path / table).read_text().count(f"| {solved} | 0 |") == 2


def test_the_benchmark_beside_enumeration(capsys):
    assert integers.main(["--enumerate=10"]) == 0
    assert "| optimal |" in capsys.readouterr().out
