"""Completes what a function returns to value, gradient and Hessian. The worker loads it as a script."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Function: TypeAlias = Callable[[Array], Any]
Complete: TypeAlias = Callable[[Array], tuple[Any, ...]]

EPSILON = float(np.finfo(float).eps)
# Each width is a quarter of the one before, down to a share of the first that rounding allows.
WIDTHS = 0.05 / 4.0 ** np.arange(18)


def as_tuple(returned: object) -> tuple[Any, ...]:
    return tuple(returned) if isinstance(returned, tuple | list) else (returned,)


def slope(function: Callable[[Array], Array], x: Array, k: int) -> tuple[Array, float]:
    """The derivative along axis k, and the width that gave it.

    No one width suits every scale. So central differences are extrapolated to zero from ever
    narrower ones, until rounding outweighs what is gained.
    """
    best, best_width, least_error = np.nan * function(x), float(WIDTHS[0]), np.inf
    central = extrapolated = best
    for width in WIDTHS * max(abs(x[k]), 1.0):
        shift = width * (np.arange(x.size) == k)
        up, down = function(x + shift), function(x - shift)
        wider, central = central, (up - down) / (2 * width)
        earlier, extrapolated = extrapolated, (16 * central - wider) / 15
        rounding = EPSILON * np.max(np.abs(up) + np.abs(down)) / width
        error = np.max(np.abs(extrapolated - earlier)) + rounding
        if error < least_error:
            best, best_width, least_error = extrapolated, width, error
        if rounding >= least_error:
            break
    return best, best_width


def from_values(value_at: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    slopes = [slope(value_at, x, k) for k in range(x.size)]
    shifts = np.diag([width for _, width in slopes])
    hessian = np.empty((x.size, x.size))
    for i, j in zip(*np.tril_indices(x.size), strict=True):
        along, across = shifts[i] + shifts[j], shifts[i] - shifts[j]
        bend = value_at(x + along) + value_at(x - along) - value_at(x + across) - value_at(x - across)
        hessian[i, j] = hessian[j, i] = bend.item() / (4 * shifts[i, i] * shifts[j, j])
    return np.ravel([entry for entry, _ in slopes]), hessian


def by_differences(load: Callable[[], Function]) -> Complete:
    function = load()

    def part(place: int) -> Callable[[Array], Array]:
        """A point beside x may lie outside the function's domain, and a narrower width then serves."""

        def at(x: Array) -> Array:
            try:
                with np.errstate(all="ignore"):
                    return np.ravel(as_tuple(function(x))[place]).astype(float)
            except (ArithmeticError, ValueError):
                return np.full(x.size if place else 1, np.nan)

        return at

    def complete(x: Array) -> tuple[Any, ...]:
        given = as_tuple(function(x))
        with np.errstate(all="ignore"):
            if len(given) == 1:
                return (*given, *from_values(part(0), x))
            if len(given) == 2:
                columns = np.array([slope(part(1), x, k)[0] for k in range(x.size)])
                return (*given, (columns + columns.T) / 2)
        return given

    return complete


def by_jax(load: Callable[[], Function]) -> Complete:
    import jax

    function = load()

    def value(x: Array) -> object:
        return as_tuple(function(x))[0]

    def traced(x: Array) -> tuple[Any, ...]:
        return (*jax.value_and_grad(value)(x), jax.hessian(value)(x))

    current: Complete = jax.jit(traced)

    def complete(x: Array) -> tuple[Any, ...]:
        nonlocal current
        try:
            return current(x)
        except (jax.errors.ConcretizationTypeError, jax.errors.NonConcreteBooleanIndexError):
            # A function that branches on x cannot be compiled.
            current = traced
            return current(x)

    return complete
