"""A form as loops whose kernels other forms share.

Firedrake hands each of a form's constants to all of its kernels, and compiles the whole form
again for another marker. Taken apart, only an integral that holds new data is a new kernel.
"""

from collections import defaultdict

import numpy as np
import ufl
from firedrake.assemble import FormAssembler, get_assembler
from pyop2 import op2

from .compiling import in_turn
from .kernels import SplitKernel


def assembler_of(form: ufl.Form, **options: object) -> FormAssembler:
    """Firedrake would expand the derivatives first, and its form compiler does so again."""
    return get_assembler(form, is_base_form_preprocessed=True, **options)


def shared_loops(
    form: ufl.Form, tensor: object, **options: object
) -> list[tuple[str, op2.Parloop]]:
    """The loops that add `form` to `tensor`, each with its kind of integral."""
    parts = defaultdict(list)
    for integral in form.integrals():
        place = (integral.integral_type(), integral.subdomain_id())
        parts[place].append(integral.reconstruct(subdomain_id="everywhere"))
    loops = []
    for (kind, marker), integrals in parts.items():
        part = ufl.Form(integrals)
        with in_turn(part.signature(), part.ufl_domain().comm):
            everywhere = assembler_of(part, **options).parloops(tensor)
        for loop in everywhere:
            where = loop.iterset
            if marker != "everywhere":
                where = part.ufl_domain().measure_set(kind, marker)
            elif kind == "exterior_facet":
                where = op2.Subset(where, np.arange(where.total_size))
            is_subset = isinstance(where, op2.Subset)
            kernel = SplitKernel(loop.local_kernel, loop.global_kernel.arguments, subset=is_subset)
            arguments = list(loop.arguments)
            if isinstance(tensor, op2.Global):  # for which the loop has a buffer of its own
                arguments[0] = op2.GlobalParloopArg(tensor)
            loops.append((kind, op2.Parloop(kernel, where, arguments)))
    return loops
