"""The velocity on a boundary with a `FlowRate`: developed flow in a duct of that section."""

import inspect
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from ..support.parallel import on_root
from ..support.text import point_text
from .conditions import Conditions, Kind
from .data import Data, Field, as_field
from .duct_section import Outline, Section
from .material import LEAST_SHEAR
from .quadrature import sampled
from .regions import ByRegion
from .ridges import Ridges
from .viscosity_tangent import Tangent

#: Faces whose normals differ by less than this count as one plane.
_FLAT = 0.02
#: Else each opening may leave its mean plane by this share of its width, at up to 60° to it.
_ROUGH = 0.05
#: The walls of a straight duct lean less than this, in degrees, even if they are faceted.
_LEAN = 10
_MOST_STEPS = 300


def rate_field(value: Data, name: str) -> Field:
    """A number, a Constant, or a function of t."""
    if callable(value) and not hasattr(value, "ufl_shape"):
        try:
            inspect.signature(value).bind(0.0)
        except TypeError:
            raise InputError(f"{name} must be a number, or a function of t alone.") from None
        except ValueError:  # a built-in function may have no signature
            pass
        return as_field(lambda x, t: value(t), (), name)
    field = as_field(value, (), name)
    if field.constant is None:
        raise InputError(f"{name} must be a number, a Constant, or a function of t.")
    return field


class DevelopedFlow:
    """On the faces of one boundary. Every method is collective."""

    def __init__(
        self, conditions: Conditions, name: str, viscosity: ByRegion, drag: ByRegion, least: float
    ) -> None:
        self._least_shear = least
        self._conditions, self._name, self._materials = conditions, name, (viscosity, drag)
        surface, self._mask = conditions.surface, conditions.masks[name]
        self._faces, self._comm = surface.subset(self._mask), surface.faces.comm
        self._axis = self._outward_axis()
        counts = self._comm.allgather(len(self._faces.facets))
        self._own = slice(sum(counts[: self._comm.rank]), sum(counts[: self._comm.rank + 1]))
        degree = conditions.spaces.degree + (2 if sum(counts) < 2000 else 1)
        self._ridges = Ridges(surface, 2 * degree + 2)
        self._inside = self._mask[surface.patches.patch]
        own = self._outline()
        whole = Outline(*(self._gathered(getattr(own, field.name)) for field in fields(own)))
        translations = [
            np.zeros((0, len(self._axis))),
            *(p.translations for p in conditions.pairings),
        ]
        self._section = Section(
            whole,
            self._axis,
            surface.places.cell_type,
            degree,
            self._ridges.rule.weights,
            np.vstack(translations),
        )
        if len(self._section.lonely):
            raise InputError(
                f"{name!r} has a flow rate, and ends at {point_text(self._section.lonely[0])} on a "
                "periodic boundary that does not lead back to it. Let it span the whole period, "
                "or give it a velocity."
            )
        self._roughness = self._require_flat()
        self._shape: Array | None = None  # the modes (facets, n) for a flow rate of 1
        self._size: float | None = None  # the flow rate that they are for, if that matters

    def _gathered(self, values: Array) -> Array:
        return np.concatenate(self._comm.allgather(values))

    def _outward_axis(self) -> Array:
        surface, mask = self._conditions.surface, self._mask
        total = self._comm.allreduce(surface.area[mask] @ surface.normal[mask])
        axis = total / (np.linalg.norm(total) or 1)
        turned = (surface.normal @ axis < 0.5) | self._conditions.wall.mask
        if self._comm.allreduce(int((mask & turned).sum())):
            raise self._not_flat("its faces point different ways")
        return axis

    def _require_flat(self) -> float:
        """How far a rough section leaves its mean plane, over its width."""
        normals, outline = self._gathered(self._faces.normals), self._section.outline
        if (np.linalg.norm(normals - self._axis, axis=1) <= _FLAT).all():
            return 0.0
        height, part = outline.corners @ self._axis, self._section.part
        area = np.bincount(part, outline.area)
        surface, facing = self._conditions.surface, np.zeros((len(area), len(self._axis)))
        vectors = surface.facet_area[:, None] * surface.normal[surface.patches.patch]
        np.add.at(facing, part, self._gathered(vectors[self._inside]))
        if (np.linalg.norm(facing / area[:, None] - self._axis, axis=1) > _FLAT).any():
            raise self._not_flat("it has several openings, which point different ways")
        mean = np.bincount(part, outline.area * height.mean(axis=1)) / area
        width = area ** (1 / (len(self._axis) - 1))
        roughness = (np.abs(height - mean[part, None]) / width[part, None]).max()
        if roughness > _ROUGH:
            which = "one of its several openings" if part.any() else "it"
            raise self._not_flat(
                f"{which} leaves its plane by {roughness:.1%} of its width, where {_ROUGH:.0%} is "
                "the limit",
                several=bool(part.any()),
            )
        return float(roughness)

    def _not_flat(self, how: str, several: bool = True) -> InputError:
        cure = "Give each flat opening its own name" if several else "Cut it flat in the mesh"
        return InputError(
            f"{self._name!r} has a flow rate, so it must be a flat section of a duct, and {how}. "
            f"{cure}, or give a velocity."
        )

    def _beside(self, values: Array) -> Array:
        """The mean (f, r, q, j) over the other boundary facets at each ridge; 0 if it has none."""
        shape = self._ridges.x.shape[:3]
        values = np.broadcast_to(values, (*shape, values.shape[-1]))
        both = np.concatenate([values, np.ones((*shape, 1))], axis=3)
        sums = self._ridges.sums(both * ~self._inside[:, None, None, None])[self._inside]
        return sums[..., :-1] / np.maximum(sums[..., -1:], 1)

    @property
    def _is_side(self) -> Array:
        """The faces that do not lie in the section's own plane."""
        return self._conditions.surface.normal @ self._axis < 1 - _FLAT

    def _outline(self) -> Outline:
        conditions, ridges, inside = self._conditions, self._ridges, self._inside
        surface, wall, kind = conditions.surface, conditions.wall, conditions.kind
        face = surface.patches.patch
        sticks = (kind == Kind.VELOCITY) | (kind == Kind.OPENING) | ~self._is_side
        of_faces = np.column_stack([kind != Kind.PERIODIC, sticks, 1 / conditions.slip_length])
        on_rim, sticks, friction = np.moveaxis(
            self._beside(of_faces[face, None, None])[:, :, 0], 2, 0
        )

        gap, normal = np.zeros((2, *ridges.x.shape))
        if wall:
            x, y, true_normal = map(ridges.split, wall.shape.at(wall.faces, ridges.points))
            gap[wall.mask[face]], normal[wall.mask[face]] = y - x, true_normal
        gap, normal, conormal = self._beside(gap), self._beside(normal), ridges.conormal[inside]
        own = surface.normal[face[inside], None]
        cosine = own @ self._axis
        conormal = cosine[..., None] * conormal - (conormal @ self._axis)[..., None] * own
        normal -= (normal @ self._axis)[..., None] * self._axis
        curved = np.linalg.norm(normal, axis=3, keepdims=True) > 0.1
        normal = np.where(curved, normal, conormal[:, :, None])
        return Outline(
            surface.places.corners[inside],
            surface.facet_area[inside] * cosine[:, 0],
            ridges.x[inside],
            conormal,
            on_rim > 0,
            np.where(sticks > 0, np.inf, friction),
            ridges.x[inside] + gap,
            normal / np.linalg.norm(normal, axis=3, keepdims=True),
        )

    def velocity(self, rate: float, time: float | None) -> Array:
        """The modes (faces, d, m) on the boundary's faces."""
        viscosity, drag = self._materials
        thins = viscosity.depends_on("shear_rate") and rate != 0
        size = abs(rate) if thins else None
        changes = time is not None and (viscosity.may_change or drag.may_change)
        if self._shape is None or changes or size != self._size:
            self._shape, self._size = self._profile(size or 1.0, time, thins), size
        w = self._shape[self._own, : self._conditions.spaces.n_facet]
        on_faces = self._faces.patches.project(w[:, None, :, None])[..., 0]
        return -rate * self._axis[:, None] * on_faces

    def _profile(self, rate: float, time: float | None, thins: bool) -> Array:
        """A viscosity that depends on the shear rate takes Newton's method."""
        section, area = self._section, self._section.outline.area.sum()
        viscosity, drag = (material.at_time(time) for material in self._materials)
        sigma = self._sampled(drag)
        held = section.is_held(sigma)
        if not held.any():
            return np.outer(np.ones(len(sigma)), np.eye(self._conditions.spaces.n_facet)[0]) / area
        if not held.all():
            raise InputError(
                f"{self._name!r} has a flow rate and several openings, of which one has only slip "
                "walls and would take all the flow. Give each opening its own name."
            )

        d, law = len(self._axis), partial(self._sampled, viscosity)
        mu = law(np.full(sigma.shape, max(rate / area ** (d / (d - 1)), self._least_shear)))
        w, tangent = on_root(self._comm, partial(section.solve, mu, sigma)), None
        if not thins:
            return w
        share, last = 1.0, np.inf
        for _ in range(_MOST_STEPS):
            strain = rate * section.gradient(w)
            shear = np.linalg.norm(strain, axis=2)
            shear = np.hypot(shear, max(LEAST_SHEAR * shear.max(), self._least_shear))
            tangent = Tangent.of(law, strain, shear, tangent)
            about = w, 2 * rate * tangent.slope[..., None] * strain
            new = on_root(self._comm, partial(section.solve, tangent.viscosity, sigma, about))
            if (change := np.abs(new - w).max() * area) < 1e-8:
                return new
            # Whole steps may cycle about a kink in the law.
            share = min(1.3 * share, 1) if change < last else max(share / 2, 0.05)
            w, last = w + share * (new - w), change
        raise SolveError(
            f"no developed flow was found on {self._name!r} for this viscosity. Check that the "
            f"stress grows with the shear rate, and that its formula keeps its digits near "
            f"{shear.mean():.0e}. Or give that boundary a velocity or a pressure."
        )

    def _sampled(self, datum: ByRegion, shear_rate: Array | None = None) -> Array:
        """On all the section's facets."""
        own = None if shear_rate is None else shear_rate[self._own]
        places = replace(self._faces.places, shear_rate=own)
        values = self._gathered(sampled(datum, places, self._section.rule.points))
        if shear_rate is not None and not (values > 0).all():
            raise InputError(f"the viscosity must be positive, and is not on {self._name!r}.")
        return values

    def notes(self, g: Array, rate: Field) -> Iterator[str]:
        """Where the profile is not the developed one. `g` holds all the boundary's data."""
        conditions, name, rim = self._conditions, self._name, self._section.outline
        surface, moves = conditions.surface, conditions.kind == Kind.VELOCITY
        of_faces = [np.abs(surface.normal @ self._axis), moves * np.abs(g[..., 0] @ self._axis)]
        of_facets = (np.column_stack(of_faces) * self._is_side[:, None])[surface.patches.patch]
        beside = self._gathered(self._beside(of_facets[:, None, None])[:, :, 0])
        length = np.linalg.norm(rim.conormal, axis=2) * rim.on_rim
        lean, speed = np.tensordot(length, beside, 2) / (length.sum() or 1)
        if self._roughness:
            yield (
                f"{name!r} is flat only to {self._roughness:.1%} of its width. Its whole flow rate "
                "enters along its mean normal, with the profile of its outline as seen from there."
            )
        if lean > np.sin(np.radians(_LEAN)):
            yield (
                f"The walls lean by about {np.degrees(np.arcsin(min(lean, 1))):.0f} degrees where "
                f"they meet {name!r}. Its flow rate enters as in a straight duct at right angles "
                "to it, so the flow needs about a duct's width to adjust."
            )
        if speed > 1e-3 * self._gathered(np.abs(g[self._mask]).ravel()).max():
            yield (
                f"A wall beside {name!r} moves along the duct. The flow rate enters as between "
                "walls at rest, so the flow needs about a duct's width to adjust."
            )
        if (parts := self._section.part.max() + 1) > 1:
            yield (
                f"{name!r} has {parts} separate openings. They share its flow rate as ducts with "
                "the same pressure gradient would."
            )
        if "t" in rate.variables:
            yield (
                f"The flow rate of {name!r} changes in time, and keeps the profile of steady flow. "
                "A fast pulse has a flatter one, which the flow takes some way to reach."
            )
