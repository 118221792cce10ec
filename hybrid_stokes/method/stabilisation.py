"""The terms that s_T may be made of, as records. `forms` has their formulas."""

from dataclasses import dataclass

from ..support.checks import positive_number


@dataclass(frozen=True)
class HHO:
    """weight × (λ_T h_T^{-2} ∫_T δ_T w · δ_T v + Σ_F h_F^{-1} ∫_F δ_TF w · δ_TF v)."""

    weight: float = 1.0

    def __post_init__(self) -> None:
        positive_number(self.weight, "weight")


@dataclass(frozen=True)
class Boxed:
    """ν^{-1} λ_T h_T^{-2} ∫_T (w_T − I_{U,T} w_T) · (v_T − I_{U,T} v_T)."""


@dataclass(frozen=True)
class ProjectedJump:
    """weight × Σ_F h_F^{-1} ∫_F (w_F − π_F w_T) · (v_F − π_F v_T), with π_F onto U_F."""

    weight: float = 1.0

    def __post_init__(self) -> None:
        positive_number(self.weight, "weight")


@dataclass(frozen=True)
class InteriorPenalty:
    """η Σ_F h_F^{-1} ∫_F (w_F − w_T)·(v_F − v_T) − ∫_T (E_T w − ∇w_T) : (E_T v − ∇v_T).

    With no `eta`, each cell takes twice the value that its trace inequality asks for.
    """

    eta: float | None = None

    def __post_init__(self) -> None:
        if self.eta is not None:
            positive_number(self.eta, "penalty")


Stabilisation = HHO | Boxed | ProjectedJump | InteriorPenalty
