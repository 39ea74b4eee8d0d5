"""Routines: loops over rows that are generated from formulas, and that kernels call by address.

To make one, write a function that takes a `Routine` and describes the loop, and hand it to
`compile_routine`. A kernel runs the result with `run_routine`.

Calling by address lets each routine compile on first use and only once. Numba would otherwise
link a copy into every caller and optimise it there again.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from vinestore.numerics.jets import Jet, Number, clip, maximum, where
from vinestore.numerics.jit import KernelCache, file_hash, inline
from vinestore.numerics.lanes import WIDTH, Lanes, vector_type

_INTEGER = ir.IntType(64)
_ARGUMENTS = (types.int64,) * 3
# Halley's method triples the digits with each step, so one this short leaves about 1e-15.
_LAST_STEP = 1e-5
_MOST_STEPS = 80
_COMPILED: dict[str, Any] = {}


class Routine:
    """The body of `routine(n, arrays, numbers)` while it is being written.

    `arrays` is the address of a list of the addresses of arrays, `numbers` that of float64
    constants. The routine works on a block of `WIDTH` rows at a time, or `SINGLE_WIDTH`.
    """

    def __init__(self, builder: ir.IRBuilder, arguments: Sequence[Any], single: bool) -> None:
        self._builder = builder
        self._n, self._arrays, self._numbers = arguments
        self._vector = vector_type(single)
        self._width = self._vector.count
        self._row: Any = None

    def _pointer(self, address: Any, kind: ir.Type, index: Any) -> Any:
        index = _INTEGER(index) if isinstance(index, int) else index
        return self._builder.gep(self._builder.inttoptr(address, kind.as_pointer()), [index])

    def _spread(self, scalar: Any) -> Any:
        """A vector with the scalar in every lane."""
        kind, positions = (ir.VectorType(t, self._width) for t in (scalar.type, ir.IntType(32)))
        first = self._builder.insert_element(ir.Constant(kind, None), scalar, ir.IntType(32)(0))
        return self._builder.shuffle_vector(first, first, ir.Constant(positions, None))

    def numbers(self, count: int) -> list[Lanes]:
        """The first constants, each in every lane."""
        builder, spread = self._builder, []
        for index in range(count):
            number = builder.load(self._pointer(self._numbers, ir.DoubleType(), index))
            spread.append(
                Lanes(builder, self._spread(builder.fptrunc(number, self._vector.element)))
            )
        return spread

    def arrays(self, count: int) -> list[Any]:
        """The addresses of the first arrays, for `load` and `store`."""
        return [self._builder.load(self._pointer(self._arrays, _INTEGER, k)) for k in range(count)]

    def _block(self, array: Any) -> Any:
        first = self._pointer(array, self._vector.element, self._row)
        return self._builder.bitcast(first, self._vector.as_pointer())

    def load(self, array: Any) -> Lanes:
        """The current rows of an array."""
        return Lanes(self._builder, self._builder.load(self._block(array), align=4))

    def store(self, array: Any, lanes: Lanes | Callable[[], Lanes]) -> None:
        """Write the current rows, unless the caller passed the address 0 for this array.

        Give `lanes` as a function to skip computing them too in that case.
        """
        with self._builder.if_then(self._builder.icmp_signed("!=", array, _INTEGER(0))):
            lanes = lanes() if callable(lanes) else lanes
            self._builder.store(lanes.value, self._block(array), align=4)

    @contextmanager
    def each_block(self) -> Iterator[None]:
        """Loop over n >= WIDTH rows, a block of WIDTH at a time.

        The last block is moved back to end at row n, so some rows are computed twice. An output
        must therefore not also be an input.
        """
        builder = self._builder
        last = builder.sub(self._n, _INTEGER(WIDTH))
        with cgutils.for_range_slice(builder, _INTEGER(0), self._n, _INTEGER(WIDTH)) as (row, _):
            self._row = builder.select(builder.icmp_signed("<", row, last), row, last)
            yield

    def add_up(self, terms: Callable[[], Sequence[Number]], totals: Any) -> None:
        """Write each term's sum over the n rows to the float64 array `totals`.

        The input arrays must be padded to whole blocks; the padding does not enter the sums.
        """
        builder, counter = self._builder, ir.IntType(32)
        zero = ir.Constant(ir.VectorType(self._vector.element, WIDTH), None)
        positions = ir.Constant(ir.VectorType(counter, self._width), list(range(self._width)))
        step = _INTEGER(self._width)
        with cgutils.for_range_slice(builder, _INTEGER(0), self._n, step) as (row, _):
            self._row = row
            left = self._spread(builder.trunc(builder.sub(self._n, row), counter))
            real = Lanes(builder, builder.icmp_signed("<", positions, left))
            sums = []
            for term in terms():
                sums.append(cgutils.alloca_once(builder, zero.type, zfill=False))
                with builder.goto_entry_block():
                    builder.store(zero, sums[-1])
                so_far = Lanes(builder, builder.load(sums[-1]))
                # With WIDTH running sums for any block size, that size does not affect rounding.
                for start in range(0, self._width, WIDTH):
                    part = term.part(start) if isinstance(term, Lanes) else term
                    so_far = where(real.part(start), so_far + part, so_far)
                builder.store(so_far.value, sums[-1])
        for index, slot in enumerate(sums):
            lanes = builder.load(slot)
            parts = [
                builder.fpext(builder.extract_element(lanes, counter(k)), ir.DoubleType())
                for k in range(WIDTH)
            ]
            while len(parts) > 1:
                parts = [builder.fadd(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
            builder.store(parts[0], self._pointer(totals, ir.DoubleType(), index))


def solve(equation: Callable[[Jet], Jet], start: Lanes, low: Number, high: Number) -> Lanes:
    """The root of an increasing function in [low, high], or else the nearer end.

    Halley's method, with bisection wherever a step leaves the bracket or fails to shrink. A lane
    stops once it has converged, so its result does not depend on its neighbours.
    """
    builder, like = start.builder, start.like
    initial = [clip(start, low, high), like(low), like(high), like(1e300), like(1e300)]
    before, loop, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(loop)
    builder.position_at_end(loop)
    count = builder.phi(_INTEGER)
    state = [builder.phi(start.value.type) for _ in initial]
    # The estimate, the bracket, and the lengths of the last two steps; 0 marks a converged lane.
    x, below, above, last, earlier = (Lanes(builder, value) for value in state)

    miss = equation(Jet(x, {(0,): 1.0}))
    slope, curvature = miss.derivatives[(0,)], miss.derivatives[(0, 0)]
    newton = miss.value / slope
    step = newton / maximum(1.0 - 0.5 * newton * curvature / slope, 0.5)
    below, above = where(miss.value < 0.0, x, below), where(miss.value > 0.0, x, above)
    proposed = clip(x - step, below, above)
    arrived = (abs(newton) < _LAST_STEP) | (above - below < 1e-14)
    useful = (proposed > below) & (proposed < above) & (abs(step) < 0.75 * earlier)
    proposed = where(arrived | useful, proposed, 0.5 * (below + above))
    running = last > 0.0
    following = where(running, proposed, x)
    moved = where(arrived, 0.0, abs(following - x))

    # Close the loop, which repeats while any lane still moves.
    next_count = builder.add(count, _INTEGER(1))
    count.add_incoming(_INTEGER(0), before)
    count.add_incoming(next_count, builder.block)
    for phi, first, later in zip(
        state, initial, [following, below, above, moved, last], strict=True
    ):
        phi.add_incoming(first.value, before)
        phi.add_incoming(later.value, builder.block)
    mask = builder.bitcast((moved > 0.0).value, ir.IntType(WIDTH))
    unfinished = builder.icmp_unsigned("!=", mask, mask.type(0))
    allowed = builder.icmp_signed("<", next_count, _INTEGER(_MOST_STEPS))
    builder.cbranch(builder.and_(unfinished, allowed), loop, after)
    builder.position_at_end(after)
    return following


def source_hash(*paths: Path) -> str:
    """A hash of these files and this package. A cached routine is valid while it is unchanged."""
    files = sorted({*Path(__file__).parent.glob("*.py"), *paths})
    return hashlib.sha256(b"".join(file_hash(str(path)) for path in files)).hexdigest()


def compile_routine(
    name: str, stamp: str, write: Callable[[Routine], None], *, single: bool = False
) -> int:
    """The address of the routine that `write` describes, from the disk cache if `stamp` matches."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        write(Routine(builder, arguments, single))
        return context.get_dummy_value()

    def typed(typing_context: Any, n: Any, arrays: Any, numbers: Any) -> Any:
        return types.void(*_ARGUMENTS), generate

    body: Any = intrinsic(typed)

    def routine(n: int, arrays: int, numbers: int) -> None:
        body(n, arrays, numbers)

    # Numba names the symbol after the function, and symbols from different runs must not clash.
    routine.__qualname__ = name
    with global_compiler_lock:
        if name not in _COMPILED:
            compiled: Any = CFunc(routine, (_ARGUMENTS, types.void), {}, {"error_model": "numpy"})
            compiled._cache = KernelCache(routine, stamp)
            compiled.compile()
            _COMPILED[name] = compiled
    return int(_COMPILED[name].address)


def _run_routine(typing_context: Any, address: Any, n: Any, arrays: Any, numbers: Any) -> Any:
    """run_routine(address, n, tuple of the arrays' addresses, address of the constants)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_INTEGER] * 3)
        listed = builder.ptrtoint(cgutils.alloca_once_value(builder, arguments[2]), _INTEGER)
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        builder.call(function, [arguments[1], listed, arguments[3]])
        return context.get_dummy_value()

    addresses = types.UniTuple(types.int64, len(arrays))
    return types.void(types.int64, types.int64, addresses, types.int64), generate


def _address_of(typing_context: Any, array: Any) -> Any:
    """address_of(array), or 0 if it is empty. The caller must keep the array alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fields = context.make_array(array)(context, builder, arguments[0])
        empty = builder.icmp_signed("==", fields.nitems, _INTEGER(0))
        return builder.select(empty, _INTEGER(0), builder.ptrtoint(fields.data, _INTEGER))

    return types.int64(array), generate


run_routine: Any = intrinsic(_run_routine)
address_of: Any = intrinsic(_address_of)


@inline
def aligned(buffer: Any) -> Any:
    """The buffer from its first 64-byte boundary on: a load across two cache lines costs double."""
    return buffer[(-address_of(buffer) % 64) // buffer.itemsize :]


def read_only(dtype: Any, dimensions: int = 1) -> Any:
    """The type of a contiguous input array; writable ones convert to it."""
    return types.Array(dtype, dimensions, "C", readonly=True)


def with_signature(kernel: Any, *arguments: Any) -> Any:
    """The kernel, compiled for these argument types alone.

    Otherwise Numba would compile it again for each mix of writable and read-only arrays.
    """
    with global_compiler_lock:
        if not kernel.signatures:
            kernel.compile(arguments)
            kernel.disable_compile()
    return kernel
