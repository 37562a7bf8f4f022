"""Named tuples that kernels pass as one pointer.

Numba passes seven words for each array in a tuple. With dozens of arrays, most of the code that
it writes and optimises would only copy arguments.
"""

import hashlib
from typing import Any, TypeVar

from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.types.abstract import Type
from numba.core.types.containers import NamedTuple
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


def by_reference(cls: Class) -> Class:
    """For a named tuple that Python makes, and of which kernels only read fields by name."""

    def typeof(value: Any, context: Any) -> Reference:
        return Reference(NamedTuple([typeof_impl(field, context) for field in value], cls))

    typeof_impl.register(cls, typeof)
    return cls


class Reference(Type):
    """The name stands for all the contents, since it is what types are compared and cached by."""

    def __init__(self, contents: Any) -> None:
        self.contents = contents
        digest = hashlib.sha256(f"{contents.fields}{contents}".encode()).hexdigest()[:16]
        super().__init__(f"{contents.instance_class.__name__}_{digest}")


class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: Reference) -> None:
        contents = manager.lookup(reference.contents).get_value_type()
        super().__init__(manager, reference, contents.as_pointer())


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return dict(zip(reference.contents.fields, reference.contents, strict=True)).get(name)


def _load_field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    index = reference.contents.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, reference.contents[index], value)


def _unbox(reference: Reference, value: Any, call: Any) -> Any:
    """The contents lie on the stack of the kernel's wrapper, for as long as the call lasts."""
    contents = call.unbox(reference.contents, value)

    def cleanup() -> None:
        if contents.cleanup:
            contents.cleanup()
        if call.context.enable_nrt:
            call.context.nrt.decref(call.builder, reference.contents, contents.value)

    pointer = cgutils.alloca_once_value(call.builder, contents.value)
    return NativeValue(pointer, contents.is_error, cleanup)


register_model(Reference)(_Pointer)
infer_getattr(_Fields)
lower_getattr_generic(Reference)(_load_field)
unbox(Reference)(_unbox)
