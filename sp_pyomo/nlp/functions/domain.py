"""Which variables a term needs to be positive."""

import casadi

OF_POSITIVE = (casadi.OP_SQRT, casadi.OP_LOG)
POWERS = (casadi.OP_POW, casadi.OP_CONSTPOW)


def positive_inputs(variables: casadi.SX, constants: casadi.SX, outputs: casadi.SX) -> list[int]:
    """The places of the variables that are the whole argument of a root, a logarithm or a fractional power."""
    function = casadi.Function("terms", [variables, constants], [outputs])
    places: dict[int, int] = {}  # of the variables that registers hold
    fractions: set[int] = set()  # the registers that hold a number that is not whole
    found = set()
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources = function.instruction_input(k)
        if code == casadi.OP_IF_ELSE_ZERO:  # a branch may guard the operation
            return []
        if code == casadi.OP_OUTPUT:
            continue
        if (code in OF_POSITIVE or (code in POWERS and sources[1] in fractions)) and sources[0] in places:
            found.add(places[sources[0]])
        target = function.instruction_output(k)[0]
        places.pop(target, None)
        fractions.discard(target)
        if code == casadi.OP_INPUT and sources[0] == 0:
            places[target] = sources[1]
        elif code == casadi.OP_CONST and function.instruction_constant(k) % 1:
            fractions.add(target)
    return sorted(found)
