"""Several floats as one value in a kernel, which LLVM keeps in the machine's vector registers.

Importing this module loads Numba. An `emit(builder, *values)` writes LLVM's instructions.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from harqopt._numba.library import cgutils, extending, types
from harqopt._numba.library import ir as ir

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
        return types.float64 if self.bits == 64 else types.float32

    @property
    def floats(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.bits == 64 else ir.FloatType(), self.width)

    @property
    def integers(self) -> Any:
        return ir.VectorType(ir.IntType(32), self.width)

    def define_operator(self, function: Any, emit: Emit) -> None:
        """Let `function`, such as `operator.add`, take two vectors or a vector and a number."""
        extending.type_callable(function)(lambda _: lambda a, b: self if self in (a, b) else None)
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

    def _function(self, emit: Emit, result_of: Callable[..., Any]) -> Any:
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
                first = builder.insert_element(self.floats(None), number, ir.IntType(32)(0))
                return builder.shuffle_vector(first, first, self.integers(None))

            return emit(builder, *map(converted, signature.args, values))

        return lower


extending.register_model(VectorType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, kind.floats)
)
