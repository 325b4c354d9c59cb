"""The least memory that solving some cones takes, known from their declared sizes alone.

A few bytes may declare millions of rows, each of which a solve holds in many vectors.
"""

from qpserve.formats.limits import Limits
from qpserve.inputs.cones import CONE_TYPES, StackedCones

# The growth of a process's resident memory, in bytes, as it solves cones with almost no entries,
# was measured as 470 to 650 for each row. For a semidefinite matrix it was 220 to 270, as most of
# its entries never reach the factorisation. Any data add to that. These err low.
_BYTES_A_ROW, _BYTES_A_TRIANGLE_ROW = 350, 180


def check_cone_memory(rows: float, triangle_rows: float, limits: Limits) -> None:
    """`triangle_rows` are those of semidefinite cones, but for any that are counted in `rows`."""
    needed = _BYTES_A_ROW * rows + _BYTES_A_TRIANGLE_ROW * triangle_rows
    finding = (
        f"Solving cones of {rows + triangle_rows:,.0f} rows needs at least {{}} bytes of memory"
    )
    limits.check("max_solve_bytes", needed, finding, "cones")


def check_stacked_memory(cones: StackedCones, limits: Limits) -> None:
    """For cones that have been built."""
    is_matrix = cones.types == CONE_TYPES.index("semidefinite")
    triangle_rows = int(((cones.sizes - 1) * cones.counts) @ is_matrix)
    check_cone_memory(len(cones.g) - triangle_rows, triangle_rows, limits)
