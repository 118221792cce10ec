"""Rigid motions have no energy, so in a steady flow something must hold each of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..method.elements import rule
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.text import point_text
from .conditions import Conditions, Kind
from .material import Material


def rigid_motions(x: Array) -> Array:
    """The translations, then the rotations about the origin, at (..., d): (..., d, motions)."""
    d = x.shape[-1]
    translations = np.broadcast_to(np.eye(d), (*x.shape, d))
    if d == 2:
        return np.concatenate([translations, (x[..., ::-1] * [-1, 1])[..., None]], axis=-1)
    return np.concatenate([translations, np.cross(np.eye(3), x[..., None, :]).mT], axis=-1)


@dataclass(frozen=True)
class Drift:
    """What the conditions and the drag leave free."""

    uniform: Array  # (parts, d, d): the projector onto the uniform flows that a periodic part has
    doubtful: bool = False  # whether only users' terms can hold some motion
    notes: tuple[str, ...] = ()

    @classmethod
    def none(cls, conditions: Conditions) -> "Drift":
        return cls(np.zeros((conditions.parts.count, *[conditions.spaces.d] * 2)))

    @classmethod
    def of(cls, conditions: Conditions, material: Material, has_terms: bool) -> "Drift":
        """Refuses a motion that nothing holds, and notes one that is barely held. Collective."""
        parts, d = conditions.parts, conditions.spaces.d
        firm = (conditions.kind == Kind.VELOCITY) | np.isfinite(conditions.slip_length)
        holds = parts.total(conditions.part, firm) + parts.total(parts.of_cell, material.sigma_T)
        uniform, notes = cls.none(conditions).uniform, list[str]()
        if holds.all():
            return cls(uniform)
        held, whole = _grams(conditions)
        periodic = parts.total(conditions.part, conditions.kind == Kind.PERIODIC) > 0
        for part in np.flatnonzero(holds == 0):
            where = "the flow" if parts.count == 1 else "the flow in one piece of the mesh"
            for firmness, motion in _loose_motions(held[part], whole[part], d):
                free, slides = firmness <= 1e-10, len(motion) == d
                if free and has_terms:
                    return cls(uniform * 0, doubtful=True)
                if free and slides and periodic[part]:
                    uniform[part] += np.outer(motion, motion)
                    continue
                direction = _direction(motion if slides else motion[d:], 6 if free else 2)
                if free:
                    how = f"drift along {direction}" if slides else "spin"
                    raise InputError(
                        f"the boundary conditions leave {where} free to {how}. "
                        "Prescribe the velocity on some boundary."
                    )
                notes.append(
                    f"Only a slight tilt between the slip faces holds {where} "
                    f"{f'along {direction}' if slides else 'from spinning'}. If the tilt comes "
                    f"from faceting a {'straight pipe' if slides else 'round wall'}, the result "
                    "means nothing: prescribe the velocity on some boundary."
                )
                break
        if uniform.any():
            notes.append("Any uniform flow could be added to this one, so its mean is set to zero.")
        return cls(uniform, notes=tuple(notes))


def _grams(conditions: Conditions) -> tuple[Array, Array]:
    """For each part, the Gram matrices of what its conditions fix of the motions, and of all."""
    surface, wall, parts, d = (
        conditions.surface,
        conditions.wall,
        conditions.parts,
        conditions.spaces.d,
    )
    face, points = surface.patches.patch, rule(surface.places.cell_type, 4).points
    x = surface.places.locator(points)(slice(None)).transpose(1, 2, 0)
    fixed = np.repeat(np.eye(d) - conditions.free_directions[face, None], len(points), axis=1)
    if wall:
        _, y, n = wall.shape.at(wall.faces, points)
        x[wall.mask[face]], fixed[wall.mask[face]] = y, n[..., None] * n[:, :, None]
    counts = parts.total(conditions.part, np.ones(len(conditions.part)))
    centre = parts.total(conditions.part, surface.centre) / counts[:, None]
    motions = rigid_motions(x - centre[conditions.part[face], None])
    held, whole = (np.einsum("fqai,fqaj->fij", a, motions) for a in (fixed @ motions, motions))
    for pairing in conditions.pairings:
        for translation in pairing.translations:
            change = rigid_motions(translation) - rigid_motions(0 * translation)
            held[pairing.mask[face]] += change.T @ change
    if not conditions.symmetric_stress:  # then a rotation has a traction, but on a true slip wall
        held[~wall.mask[face], d:, d:] += whole[~wall.mask[face], d:, d:]
    weight = surface.patches.share[:, None, None]
    return tuple(parts.total(conditions.part[face], weight * gram) for gram in (held, whole))  # type: ignore[return-value]


def _loose_motions(held: Array, whole: Array, d: int) -> Iterator[tuple[float, Array]]:
    """Unit translations (d,), then any other motion, that the conditions barely hold."""
    firmness, directions = np.linalg.eigh(held[:d, :d] / whole[0, 0])
    loose = firmness <= 0.02 * firmness[-1]
    yield from zip(firmness[loose], directions.T[loose], strict=True)
    held = held.copy()
    held[:d, :d] += whole[0, 0] * directions[:, loose] @ directions[:, loose].T
    whitening = np.linalg.inv(np.linalg.cholesky(whole))
    firmness, motions = np.linalg.eigh(whitening @ held @ whitening.T)
    if firmness[0] <= 0.002:
        yield firmness[0], whitening.T @ motions[:, 0]


def _direction(vector: Array, digits: int) -> str:
    vector = (vector / np.linalg.norm(vector)).round(digits)
    return point_text(vector * np.sign(vector[np.abs(vector).argmax()]) + 0.0)
