"""Passes a named tuple to kernels as one pointer.

numba would spread the state over hundreds of arguments, which is slow both to call and to compile. A reference reads
like the tuple itself, by attribute or, for a plain tuple inside it, by index. It cannot be unpacked.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model

from sbart_dist.sampler.numerics.lanes import tag_memory


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"Reference{self._code}", ()


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@intrinsic
def by_reference(_: Any, value: Any) -> Any:
    """A reference that lasts as long as the calling function."""
    return _Reference(value)(value), lambda context, builder, _, args: cgutils.alloca_once_value(
        builder, args[0]
    )


def call_on_members(kernel_of: Callable[[type], Any]) -> Any:
    """A function of a reference to a tuple of named tuples, and of further arguments, that returns nothing.

    For each member in turn it calls `kernel_of(its class)`, unless that is None, with the member and those arguments.
    """

    @intrinsic
    def call(typing: Any, members: _Reference, *arguments: Any) -> Any:
        calls = []
        for index, member in enumerate(members.target):
            if found := kernel_of(member.instance_class):
                function = types.Dispatcher(found)
                signature = function.get_call_type(typing, (_Reference(member), *arguments), {})
                calls.append((index, function, signature))

        def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
            rest = cgutils.unpack_tuple(builder, args[1])
            for index, function, signature in calls:
                member = cgutils.gep_inbounds(builder, args[0], 0, index)
                context.get_function(function, signature)(builder, [member, *rest])

        return types.void(members, types.StarArgTuple.from_types(arguments)), emit

    return call


def _member_type(member: Any) -> Any:
    return _Reference(member) if isinstance(member, types.BaseTuple) else member


def _member(context: Any, builder: Any, member: Any, pointer: Any, index: Any) -> Any:
    address = cgutils.gep_inbounds(builder, pointer, 0, index)
    if isinstance(member, types.BaseTuple):
        return address
    if isinstance(member, types.Array):  # field by field: the optimiser handles those loads best
        value = context.get_value_type(member)(None)
        for field in range(len(value.type.elements)):
            part = tag_memory(builder.load(cgutils.gep_inbounds(builder, address, 0, field)), "state")
            value = builder.insert_value(value, part, field)
        return impl_ret_borrowed(context, builder, member, value)
    return tag_memory(builder.load(address), "state")


@infer_getattr
class _AttributeTyping(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return _member_type(reference.target[reference.target.fields.index(name)])


@lower_getattr_generic(_Reference)
def _lower_attribute(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    return _member(context, builder, reference.target[index], pointer, index)


@infer_global(operator.getitem)
class _IndexTyping(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], _Reference):
            return _member_type(args[0].target.dtype)(args[0], types.intp)
        return None


@lower_builtin(operator.getitem, _Reference, types.intp)
def _lower_index(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _member(context, builder, signature.args[0].target.dtype, *args)
