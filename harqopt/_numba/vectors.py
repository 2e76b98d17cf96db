"""Vector types for kernels: several floats as one value, which LLVM keeps in vector registers.

Numba has no such types of its own. `VectorType` makes one, with its operations, and `f64x8` and
`f32x16` are the two that kernels use. Each float of a vector is called a lane.

An operation is given as a function `emit(builder, *values)`, which writes LLVM's instructions and
returns the result. Importing this module loads Numba.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from harqopt._numba.library import cgutils, extending, ir, types

Emit: TypeAlias = Callable[..., Any]


class VectorType(types.Type):  # type: ignore[misc]
    """Numba's type of `width` floats of `bits` each, and the maker of its operations.

    It is named after the module that declares it. Its operations count as that module's, so a
    change there renews the cache of each kernel that uses one.
    """

    def __init__(self, module: str, width: int, bits: int) -> None:
        super().__init__(module)
        self.width, self.bits = width, bits

    @property
    def number(self) -> Any:
        """Numba's type of one lane."""
        return types.float64 if self.bits == 64 else types.float32

    @property
    def floats(self) -> Any:
        """LLVM's type of the vector."""
        return ir.VectorType(ir.DoubleType() if self.bits == 64 else ir.FloatType(), self.width)

    @property
    def integers(self) -> Any:
        """LLVM's type of a vector with a 32-bit integer in each lane."""
        return ir.VectorType(ir.IntType(32), self.width)

    def define_operator(self, function: Any, emit: Emit) -> None:
        """Let `function`, such as `operator.add`, take two vectors or a vector and a number."""

        def result_type(a: Any, b: Any) -> Any:
            return self if self in (a, b) else None

        extending.type_callable(function)(lambda _: result_type)
        for kinds in ((self, self), (self, types.Number), (types.Number, self)):
            extending.lower_builtin(function, *kinds)(self._lowering(emit))

    def operation(self, emit: Emit, result: Any = None) -> Any:
        """A function for kernels, on vectors. It gives a vector, unless `result` names a type."""
        return self._function(emit, lambda *_: self if result is None else result)

    def elementwise(self, emit: Emit) -> Any:
        """A function for kernels that gives a number if all its arguments are numbers."""
        return self._function(emit, lambda *kinds: self if self in kinds else self.number)

    def builtin(self, name: str) -> Emit:
        """A call of LLVM's own function of this name, on vectors or on numbers."""

        def emit(builder: Any, *values: Any) -> Any:
            kind = values[0].type
            count = f"v{self.width}" if kind == self.floats else ""
            shape = ir.FunctionType(kind, [kind] * len(values))
            full = f"llvm.{name}.{count}f{self.bits}"
            return builder.call(cgutils.get_or_insert_function(builder.module, shape, full), values)

        return emit

    def loader(self) -> Any:
        """Make `load(array, index)`, which reads consecutive floats as a vector in a kernel."""

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first = self.address(context, builder, signature, values)
            pointer = builder.bitcast(first, self.floats.as_pointer())
            return builder.load(pointer, align=self.bits // 8, typ=self.floats)

        def load(_: Any, array: Any, index: Any) -> Any:
            if not self.can_address(array):
                return None
            return self(array, types.intp), lower

        return self._intrinsic(load)

    def storer(self) -> Any:
        """Make `store(array, index, vector)`, which writes a vector to consecutive floats."""

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
            first = self.address(context, builder, signature, values)
            pointer = builder.bitcast(first, self.floats.as_pointer())
            builder.store(values[2], pointer, align=self.bits // 8)

        def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
            if not self.can_address(array):
                return None
            return types.void(array, types.intp, self), lower

        return self._intrinsic(store)

    def can_address(self, array: Any) -> bool:
        """Whether a Numba array type is contiguous, and real or complex of this precision."""
        part = getattr(array.dtype, "underlying_float", array.dtype)
        return bool(array.layout == "C" and part == self.number)

    def address(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """A pointer to one float, for a call whose arguments start with an array and an index.

        The index counts floats from the start of the array, whatever its shape. A complex number
        counts as two.
        """
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        start = builder.bitcast(data, self.floats.element.as_pointer())
        return builder.gep(start, [values[1]])

    def _intrinsic(self, definition: Callable[..., Any]) -> Any:
        """A Numba intrinsic that belongs to the module which declares this type."""
        definition.__module__ = self.name
        return extending.intrinsic(definition)

    def _function(self, emit: Emit, result_of: Callable[..., Any]) -> Any:
        """A function of up to four arguments. `result_of` maps their types to its result's."""

        def function(*_: Any) -> Any:
            raise TypeError("vectors exist only in compiled kernels")

        def typer(a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
            return result_of(a, b, c, d)

        function.__module__ = self.name
        extending.type_callable(function)(lambda _: typer)
        extending.lower_builtin(function, types.VarArg(types.Any))(self._lowering(emit))
        return function

    def _lowering(self, emit: Emit) -> Callable[..., Any]:
        """Numba's form of `emit`. A number fills a vector, unless the result is a number."""

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def converted(kind: Any, value: Any) -> Any:
                if kind == self:
                    return value
                number = context.cast(builder, value, kind, self.number)
                if signature.return_type == self.number:
                    return number
                # A shuffle whose indices are all 0 copies the first lane into every lane.
                first = builder.insert_element(self.floats(None), number, ir.IntType(32)(0))
                return builder.shuffle_vector(first, first, self.integers(None))

            return emit(builder, *map(converted, signature.args, values))

        return lower


# This tells Numba to hold a value of any `VectorType` as a plain LLVM vector.
extending.register_model(VectorType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, kind.floats)
)
