"""One number for each node or cell of a field: a component, the magnitude, or an invariant of a tensor."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array
from harness.errors import Unreadable
from harness.meshes.mesh import CONTACT, TENSOR, VECTOR

type ComplexPart = Literal["amplitude", "real", "imaginary", "phase"]

_PRINCIPAL = {"min_principal": 0, "mid_principal": 1, "max_principal": 2}
COMPONENTS = (*VECTOR, *TENSOR, *CONTACT, "magnitude", "mises", "tresca", *_PRINCIPAL)
_ASYMMETRY = 1e-4  # of the largest component: more than any rounding of a printed tensor


def component_of(
    values: NDArray[Any], labels: tuple[str, ...], component: int | str | None, part: ComplexPart | None
) -> Array:
    """Return one real number for each row. Raises Unreadable.

    Args:
        values: (rows, components), complex for a harmonic response.
        labels: The components' names, such as x or xy, if the file has them.
        component: One of `COMPONENTS`, a label, or a position from 1. A scalar field needs none.
        part: Of a complex value; its amplitude by default. The phase is in degrees.
    """
    if not np.iscomplexobj(values):
        if part is not None:
            raise Unreadable("the values are not complex. Remove `part`, or choose the harmonic `step`")
        return np.asarray(_component(values, labels, component))
    if part in ("real", "imaginary"):
        return np.asarray(_component(values.real if part == "real" else values.imag, labels, component))
    if component in ("tresca", *_PRINCIPAL) or (part == "phase" and component in ("magnitude", "mises")):
        raise Unreadable(
            f"'{component}' has no {part or 'amplitude'}. Give `part: real` or `part: imaginary`"
        )
    real, imaginary = (_component(half, labels, component) for half in (values.real, values.imag))
    return np.asarray(
        np.degrees(np.arctan2(imaginary, real)) if part == "phase" else np.hypot(real, imaginary)
    )


def _component(values: Array, labels: tuple[str, ...], component: int | str | None) -> Any:
    count = values.shape[1]
    has = f"{count} component{'s' * (count > 1)}" + (
        f" ({', '.join(labels)})" if labels and count > 1 else ""
    )
    if component is None and count > 1:
        raise Unreadable(f"the field has {has}. Give `component`")
    if component is None or (isinstance(component, int) and component <= count):
        return values[:, (component or 1) - 1]
    if component == "magnitude" and not _is_tensor(labels):
        # Rotations may follow the displacements.
        return np.linalg.norm(values[:, :3] if labels[:3] == VECTOR else values, axis=1)
    if component in ("mises", "tresca", *_PRINCIPAL) and _is_tensor(labels):
        return _invariant(_symmetric_tensors(values, labels), str(component))
    name = str(component)
    # x also stands for xx in a tensor, and the other way round.
    for label in (name, name[::-1], name * 2, name[0] if name == name[0] * 2 else name):
        if label in labels:
            return values[:, labels.index(label)]
    cure = "" if labels else ". The file does not name them, so give a number"
    raise Unreadable(f"there is no '{component}' of a field with {has}{cure}")


def _is_tensor(labels: tuple[str, ...]) -> bool:
    return {"xx", "yy"} <= set(labels) and not {"xy", "yx"}.isdisjoint(labels)


def _symmetric_tensors(values: Array, labels: tuple[str, ...]) -> Array:
    """Return (rows, 3, 3). Components that a plane tensor lacks are zero."""
    tensors = np.zeros((len(values), 3, 3))
    for position, name in enumerate(TENSOR):
        if label := next((label for label in (name, name[::-1]) if label in labels), None):
            tensors[:, position // 3, position % 3] = values[:, labels.index(label)]
    if np.abs(tensors - tensors.transpose(0, 2, 1)).max() > _ASYMMETRY * np.abs(tensors).max():
        raise Unreadable("the tensor is not symmetric. Write a symmetric one, and not Voigt's vector")
    return tensors


def _invariant(tensors: Array, name: str) -> Any:
    if name == "mises":
        deviator = tensors - np.trace(tensors, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)
        return np.sqrt(1.5 * np.sum(deviator**2, axis=(1, 2)))
    is_finite = np.isfinite(tensors).all(axis=(1, 2))
    principal = np.full((len(tensors), 3), np.nan)
    principal[is_finite] = np.linalg.eigvalsh(tensors[is_finite])
    return principal[:, 2] - principal[:, 0] if name == "tresca" else principal[:, _PRINCIPAL[name]]
