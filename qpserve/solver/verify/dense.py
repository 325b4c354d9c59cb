"""The sums that `optimality.judge` needs, for a model whose matrices are dense."""

from qpserve.linalg.dense.products import sum_rows
from qpserve.linalg.dense.vectors import list_nonzeros
from qpserve.linalg.precision import EPSILON
from qpserve.native.jit import kernel
from qpserve.native.pointers import FloatPointer, IntPointer, as_array, as_table, pointer
from qpserve.native.structs import Struct
from qpserve.solver.verify.optimality import Sums, Tolerances, judge


class DenseModel(Struct):
    """`core.model.Model` without quadratic constraints, and a point of it."""

    n: int
    m: int
    P: FloatPointer  # n × n
    C: FloatPointer  # m × n
    C_transposed: FloatPointer
    transposed_stride: int
    q: FloatPointer
    lower: FloatPointer
    upper: FloatPointer
    eps_abs: float
    eps_rel: float

    x: FloatPointer
    z: FloatPointer
    # Arrays of `compensated.Sum`: v(x), Px and Cᵀz.
    v_sums: FloatPointer
    Px_sums: FloatPointer
    row_sums: FloatPointer

    # Scratch: the nonzeros of a vector of up to m + n entries, and `SUM_SCRATCH` floats.
    places: IntPointer
    weights: FloatPointer
    partial_sums: FloatPointer


@kernel
def sum_z(model: DenseModel) -> None:
    """Fills `row_sums`."""
    n, places, weights = model.n, model.places, model.weights
    count = list_nonzeros(model.z, model.m, places, weights)
    sum_rows(model.C, n, places, count, weights, n, model.row_sums, model.partial_sums)


@kernel
def sum_x(model: DenseModel) -> None:
    """Fills `Px_sums` and `v_sums`."""
    n, m, places, weights = model.n, model.m, model.places, model.weights
    count = list_nonzeros(model.x, n, places, weights)
    sum_rows(model.P, n, places, count, weights, n, model.Px_sums, model.partial_sums)
    stride = model.transposed_stride
    sum_rows(
        model.C_transposed, stride, places, count, weights, m, model.v_sums, model.partial_sums
    )
    for j in range(n):
        own = pointer(model.v_sums, 3 * (m + j))
        own[0], own[1], own[2] = model.x[j], 0.0, abs(model.x[j])


@kernel
def judge_point(
    model: DenseModel,
) -> tuple[float, float, float, float, float, float, float, float, float]:
    """The fields of an `Assessment` of the point that `sum_x` and `sum_z` last summed."""
    n, size = model.n, model.m + model.n
    sums = Sums(
        as_table(model.v_sums, size, 3),
        as_table(model.Px_sums, n, 3),
        as_table(model.row_sums, n, 3),
    )
    lower, upper = as_array(model.lower, size), as_array(model.upper, size)
    x, z = as_array(model.x, n), as_array(model.z, size)
    eps = Tolerances(model.eps_abs, model.eps_rel, EPSILON)
    return judge(as_array(model.q, n), lower, upper, x, z, sums, eps)
