"""How this package compiles: ``@kernel`` for loops that Python calls, ``@inline`` for what they call."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numba
from llvmlite import binding
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.extending import overload, register_jitable

from eh_gym.support.code_cache import CodeCache
from eh_gym.support.errors import InputError

if vars(numba.config)["DISABLE_JIT"]:  # The kernels use vector instructions, and have no Python form.
    raise InputError(
        "eh-gym cannot run with NUMBA_DISABLE_JIT set: unset it. A debugger still stops in your own agents and wrappers"
    )

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime nothing can allocate, and no reference counting stands in the vectoriser's way.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _WideLower(Lower):
    """LLVM keeps to half of an Intel processor's widest registers, unless a function asks for all."""

    def pre_lower(self) -> None:
        super().pre_lower()
        set.add(self.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own add knows no such name.


@register_pass(mutates_CFG=True, analysis_only=False)
class _WideLowering(NativeLowering):
    _name = "eh_gym_wide_lowering"
    lowering_class = _WideLower


class _Wide(Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [(_WideLowering if step is NativeLowering else step, text) for step, text in pipeline.passes]
        return [pipeline]


INLINED: Any = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "pipeline_class": _Wide}


class _DistinctArrays(_Wide):
    """Promise LLVM that array arguments never overlap, without which it will not vectorise table look-ups."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


class _Interleaved(_DistinctArrays):
    """Work on four vector registers at once. One slot is a long chain of dependent steps, and would stall."""

    def compile_extra(self, func: Any) -> Any:
        binding.set_option("eh-gym", "-force-vector-interleave=4")
        try:
            return super().compile_extra(func)
        finally:
            binding.set_option("eh-gym", "-force-vector-interleave=0")  # The option is global: give it back.


def _cached(function: Function, compiler: type[Compiler]) -> Function:
    compiled: Any = numba.njit(nogil=True, pipeline_class=compiler, **_OPTIONS)(function)
    compiled._cache = CodeCache(function)
    return compiled


def kernel(function: Function) -> Function:
    """Compile a loop, cached on disk and run without the GIL.

    No array that it writes may be passed to it twice, or overlap another argument.
    """
    return _cached(function, _DistinctArrays)


def wide_kernel(function: Function) -> Function:
    """A ``kernel`` whose inner loops are long in body, and run over multiples of 32 lanes."""
    return _cached(function, _Interleaved)


def inline(function: Function) -> Function:
    """Compile a small function into each kernel that calls it. Called from Python, it runs as Python."""
    return register_jitable(**INLINED)(function)


def inline_or(twin: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """``inline``, but Python runs ``twin``. A formula written with such functions serves NumPy's arrays too."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def either(*arguments: Any) -> Any:
            return twin(*arguments)

        overload(either, jit_options=INLINED, strict=False)(lambda *types: function)
        return either

    return register


def by_type(stub: Callable[..., Any]) -> Any:
    """An inlined function whose body follows from the class of its first argument, a named tuple.

    Add a body with ``@function.of(Class)``.
    """
    bodies: dict[type, Callable[..., Any]] = {}

    @wraps(stub)
    def call(*arguments: Any) -> Any:
        return bodies[type(arguments[0])](*arguments)

    def of(kind: type) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
        return lambda body: bodies.setdefault(kind, body)

    overload(call, jit_options=INLINED, strict=False)(lambda *types: bodies[types[0].instance_class])
    vars(call)["of"] = of
    return call
