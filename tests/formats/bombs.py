"""Small bodies that would take gigabytes if they were believed."""

import gzip
import io
import json
import zipfile
from functools import cache


def _empty(*shape):
    return {"shape": list(shape), "rows": [], "cols": [], "values": []}


def _npz_claiming(size):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("P.npy", bytes(2**20))
        archive.getinfo("P.npy").file_size = size
    return buffer.getvalue()


@cache
def bombs():
    """Each by its name, with the limit that stops it."""
    tall = {"type": "second_order", "F": _empty(10**6, 1)}
    many = {"type": "semidefinite", "F": _empty(29 * 10**6, 1), "count": 29 * 10**6}
    curved = b'{"quadratic": [' + b'{"P": [[1]], "h": 1},' * 300_000 + b"{}]}"
    return {
        "shape": (json.dumps({"P": _empty(10**9, 10**9)}).encode(), "DIMENSION"),
        "shape as a column": (json.dumps({"P": _empty([10**9], [10**9])}).encode(), "DIMENSION"),
        "tall cones": (json.dumps({"cones": [tall] * 5000}).encode(), "DIMENSION"),
        "count": (json.dumps({"cones": [many]}).encode(), "DIMENSION"),
        "quadratic constraints": (gzip.compress(curved), "BLOCKS"),
        "cbf": (b"VER\n3\nVAR\n1000000000 1\nF 1000000000\n", "DIMENSION"),
        "cbf matrix": (b"VER\n3\nPSDCON\n1\n100000\n", "NONZEROS"),
        "sdpa": (b"1\n1\n100000\n1\n1 1 1 1 1\n", "NONZEROS"),
        "ragged": (json.dumps({"G": [[0] * 10**5] + [[]] * 10**5}).encode(), "NONZEROS"),
        "depth": (b'{"metadata": ' + b"[" * 10**6, "JSON_DEPTH"),
        "lists": (gzip.compress(b'{"q": [') + gzip.compress(b"[]," * 2**20) * 20, "DIMENSION"),
        "gzip": (gzip.compress(bytes(2**24)) * 256, "UNPACKED_BYTES"),
        "npz": (_npz_claiming(4 * 10**9), "UNPACKED_BYTES"),
    }
