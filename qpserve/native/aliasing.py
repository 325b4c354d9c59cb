"""Tells LLVM which loads and stores cannot touch the same memory.

Without this, a store through a pointer might change a struct's fields, so a loop would load each
field again at every turn and could not use SIMD. An access that is not marked may touch anything.
"""

from typing import Any, Literal

from llvmlite import ir

# What a pointer points to, a struct's number, and a struct's pointer, array or tuple.
Region = Literal["item", "scalar field", "address field"]


def in_region(access: Any, region: Region) -> Any:
    """Marks a load or a store for LLVM's type-based alias analysis, and returns it."""
    module, offset = access.module, ir.IntType(64)(0)
    kind = module.add_metadata([region, module.add_metadata(["qpserve"]), offset])
    access.set_metadata("tbaa", module.add_metadata([kind, kind, offset]))
    return access
