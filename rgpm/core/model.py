"""The recursive Gaussian process of Husmann, Weishaupt and Aschemann, with and without constraints."""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from rgpm import checks
from rgpm.checks import LARGEST, Interval
from rgpm.core import constraints
from rgpm.core.basis import Basis, even_grid
from rgpm.core.constraints import VALUE, Slope
from rgpm.core.hard import HardMap, cells_for
from rgpm.core.maps import Map
from rgpm.errors import InputError
from rgpm.support.native import LIBRARY, Floats

_COUNTERS = ("samples", "rejected", "rejected_in_a_row", "pseudo_updates")
MEMORY_LIMIT = 2 * 2**30
"""Bytes that one model may need."""


class RGPm(Map):
    """A GP on a fixed grid that learns online and is pushed towards its limits after every sample.

    The defaults are the paper's algorithm.

    Args:
        ranges: (low, high) of each input, ζ in the paper.
        points: The grid points along each input, N.
        length_scale: L. The kernel is σ_K² exp(−d²/(2L)), with d in grid cells.
        sigma_k: σ_K, the prior's standard deviation.
        sigma_y: σ_y, the noise's standard deviation.
        monotonic: For each input +1 (rising), −1 (falling) or 0 (free). The paper's s is the negative.
        max_updates: ñ, the most pseudo-measurements for each limit and sample. None sets no cap.
        delta_b: δ_b, the violation that triggers a pseudo-measurement.
        delta_u: δ_u, how far inside the limit it aims.
        r: r_IC, its noise variance.
        margins: B, the slope that a rising input stays above, or a falling one below.
        slopes: Further limits on slopes, everywhere or in a box.
        bounds: (low, high) of the output. None leaves a side open.
        test_points: The grid on which the limits are checked. By default it is `points`.
        hard: Keep the limits at every point, and not only nearly and on the grid.
        order: "worst" spends the cap on the worst violations first.
        frozen_residual: Use the residual as the paper prints it.
        prior_mean: m, the output before any sample.
        forgetting: λ. The memory is about 1/(1 − λ) samples.
        outlier_sigma: Reject a sample that is this many standard deviations off, but not more than five in a row.
        terms: The prior's standard deviation for each linear term that is learned together with the map.
        names: The inputs' names, which are stored with the map.
        units: The inputs' units.
        output: The output's name.
        output_unit: The output's unit.
    """

    def __init__(
        self,
        ranges: Sequence[tuple[float, float]],
        points: int | Sequence[int] = 5,
        length_scale: float = 1.5,
        sigma_k: float = 1.0,
        sigma_y: float = 0.05,
        monotonic: Sequence[int] | None = None,
        max_updates: int | Sequence[int | None] | None = 5,
        delta_b: float = 2e-6,
        delta_u: float = 0.0,
        r: float = 1e-8,
        *,
        margins: float | Sequence[float] = 0.0,
        slopes: Sequence[Slope] = (),
        bounds: Interval | None = None,
        test_points: int | Sequence[int] | None = None,
        hard: bool = False,
        order: Literal["grid", "worst"] = "grid",
        frozen_residual: bool = False,
        prior_mean: float = 0.0,
        forgetting: float = 1.0,
        outlier_sigma: float | None = None,
        terms: Sequence[float] = (),
        names: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        output: str = "y",
        output_unit: str = "",
    ) -> None:
        self.ranges = checks.ranges(ranges)
        inputs = len(self.ranges)
        super().__init__(inputs, names, units, output, output_unit)
        self.points = [checks.count("points", n, 2) for n in checks.per_input("points", points, inputs)]
        if order not in ("grid", "worst"):
            raise InputError(f"order must be 'grid' or 'worst', got {order!r}.")
        if not isinstance(slopes, list | tuple) or not all(isinstance(slope, Slope) for slope in slopes):
            raise InputError(f"slopes must be a list of rgpm.Slope, got {slopes!r}.")
        tests = checks.per_input("test_points", self.points if test_points is None else test_points, inputs)
        caps = checks.per_input("max_updates", max_updates, inputs)
        self._settings: dict[str, Any] = {
            "length_scale": checks.number("length_scale", length_scale, above=0),
            "sigma_k": checks.number("sigma_k", sigma_k, above=1 / LARGEST),
            "sigma_y": checks.number("sigma_y", sigma_y, above=1 / LARGEST),
            "monotonic": checks.signs("monotonic", monotonic, inputs),
            "max_updates": [None if cap is None else checks.count("max_updates", cap, 1) for cap in caps],
            "delta_b": checks.number("delta_b", delta_b, least=0),
            "delta_u": checks.number("delta_u", delta_u, least=0),
            "r": checks.number("r", r, above=0),
            "margins": [checks.number("margins", b) for b in checks.per_input("margins", margins, inputs)],
            "slopes": [slope.checked(inputs) for slope in slopes],
            "bounds": checks.interval("bounds", bounds),
            "test_points": [checks.count("test_points", n, 2) for n in tests],
            "hard": bool(hard),
            "order": order,
            "frozen_residual": bool(frozen_residual),
            "prior_mean": checks.number("prior_mean", prior_mean),
            "forgetting": checks.share("forgetting", forgetting),
            "outlier_sigma": None if outlier_sigma is None else checks.number("outlier_sigma", outlier_sigma, above=0),
        }
        self.terms = [checks.number("terms", scale, above=0) for scale in terms]
        if self.terms and hard:
            raise InputError("terms do not go with hard=True. Leave one of them out.")
        self.limits = constraints.limits(
            self.ranges, *(self._settings[name] for name in ("monotonic", "margins", "slopes", "bounds"))
        )
        self._refuse_if_too_large()
        self._build(None)

    def _refuse_if_too_large(self) -> None:
        nodes = math.prod(self.points) + len(self.terms)
        rows = 3 * nodes + 2 * len(self.limits) * math.prod(self._settings["test_points"])
        if self._settings["hard"]:
            rows += 3 * math.prod(n + 3 for n in cells_for(self.points, self._settings["length_scale"]))
        if 8 * nodes * rows > MEMORY_LIMIT:
            raise InputError(
                f"A grid of {nodes:,} points needs about {8 * nodes * rows // 2**20:,} MiB, above the limit of "
                f"{MEMORY_LIMIT // 2**20:,} MiB. Use fewer points or test_points, or fewer inputs."
            )

    def _build(self, transforms: Sequence[Floats] | None) -> None:
        s = self._settings
        self.basis = Basis(self.ranges, self.points, s["length_scale"], s["sigma_k"], transforms)
        n = self.basis.size + len(self.terms)
        test_grid = even_grid(self.ranges, s["test_points"]) if self.limits else np.zeros((0, self.inputs))
        rows, bounds, groups = constraints.pseudo_measurements(
            self.limits, self.basis, test_grid, s["prior_mean"], s["max_updates"]
        )
        self.state = LIBRARY.block(
            "RgpModel",
            basis=self.basis.block,
            size=n,
            group_count=len(groups),
            outlier_sigma=s["outlier_sigma"] or math.inf,
            worst_first=s["order"] == "worst",
            weights=np.zeros(n),
            root=np.eye(n),
            rows=np.pad(rows, ((0, 0), (0, len(self.terms)))),
            bounds=bounds,
            groups=groups,
            excess=np.zeros(len(rows)),
            downdates=np.zeros((groups["cap"].sum(), n)),
            square=np.zeros((n, n) if s["forgetting"] < 1 else (0, 0)),
            **{name: np.zeros(n) for name in ("phi", "whitened", "gain", "shift")},
            **{key: s[key] for key in ("sigma_y", "prior_mean", "forgetting", "delta_b", "delta_u", "r")},
            frozen_residual=s["frozen_residual"],
        )
        cells = cells_for(self.points, s["length_scale"])
        self.hard_map = HardMap(self.basis, self.ranges, cells, self.limits) if s["hard"] else None
        self._point = (ctypes.c_double * self.inputs)()
        self._learn = LIBRARY.function("rgp_learn")

    def update(self, x: ArrayLike, y: ArrayLike, terms: ArrayLike | None = None) -> int:
        """Learn from one sample, or from several in order.

        Args:
            x: One point, or a row for each sample.
            y: What was measured there.
            terms: For a model with `terms`, their values: one row for each sample. By default they are zero.

        Returns:
            How many samples were accepted.
        """
        if terms is not None:
            return self._update_with_terms(*checks.samples(x, y, self.inputs), checks.finite("terms", terms))
        if isinstance(y, float) and abs(y) < LARGEST and self._take_point(x):
            return int(self._learn(self.state.address, self._point, y))
        X, targets = checks.samples(x, y, self.inputs)
        return int(LIBRARY.rgp_learn_rows(self.state, X, targets, len(targets)))

    def _update_with_terms(self, X: Floats, y: Floats, terms: Floats) -> int:
        if terms.size != len(X) * len(self.terms):
            raise InputError(f"terms must hold {len(self.terms)} values for each sample, got shape {terms.shape}.")
        accepted, tail = 0, self.state["phi"][self.basis.size :]
        for point, target, values in zip(X, y, terms.reshape(len(X), -1), strict=True):
            tail[:] = values * self.terms
            accepted += LIBRARY.rgp_learn(self.state, point, target)
        tail[:] = 0
        return accepted

    @property
    def coefficients(self) -> Floats:
        """What has been learned of the linear `terms`."""
        return np.asarray(self.state["weights"][self.basis.size :] * self.terms)

    @property
    def _weights(self) -> Floats:
        return np.asarray(self.state["weights"][: self.basis.size])

    @property
    def _root(self) -> Floats:
        return np.asarray(self.state["root"][:, : self.basis.size])

    def _take_point(self, x: Any) -> bool:
        """Copy a single valid point without making an array; leave anything else to the full checks."""
        if not isinstance(x, list | tuple | np.ndarray) or getattr(x, "ndim", 1) != 1 or len(x) != self.inputs:
            return False
        for i in range(self.inputs):
            value = x[i]
            if not (isinstance(value, float) and abs(value) < LARGEST):
                return False
            self._point[i] = value
        return True

    def _mean(self, X: Floats, along: int) -> Floats:
        if self.hard_map is None:
            return self.basis(X, along) @ self._weights + (self.state["prior_mean"] if along == VALUE else 0.0)
        values = self.hard_map(self.state, X, along)
        return np.clip(values, *self._settings["bounds"]) if along == VALUE else values

    def _variance(self, X: Floats) -> Floats:
        phi = self.basis(X)
        unexplained = np.maximum(self._settings["sigma_k"] ** 2 - np.sum(phi**2, axis=1), 0.0)
        return np.sum((phi @ self._root.T) ** 2, axis=1) + unexplained

    def doubt(self, X: Floats) -> Floats:
        phi = self.basis(X)  # the variance itself would also dip at each point of the grid
        return np.sqrt(np.sum((phi @ self._root.T) ** 2, axis=1) / np.maximum(np.sum(phi**2, axis=1), 1e-300))

    @property
    def grid(self) -> Floats:
        """The basis points X in the inputs' own units, the first input fastest."""
        return even_grid(self.ranges, self.points)

    @property
    def mean(self) -> Floats:
        """The paper's μ: the mean at the basis points, before any hard projection."""
        return self.basis(self.grid) @ self._weights + self.state["prior_mean"]

    @property
    def covariance(self) -> Floats:
        """The paper's C."""
        factor = self.basis(self.grid) @ self._root.T
        return factor @ factor.T

    @property
    def samples(self) -> int:
        """Samples learned so far."""
        return int(self.state["samples"])

    @property
    def rejected(self) -> int:
        """Samples left out as outliers."""
        return int(self.state["rejected"])

    @property
    def pseudo_updates(self) -> int:
        """Pseudo-measurement updates so far: the paper's CPMU."""
        return int(self.state["pseudo_updates"])

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that would make this model anew."""
        terms = {"terms": self.terms} if self.terms else {}
        return {"ranges": self.ranges, "points": self.points, **self._settings, **terms, **self._labels()}

    def to_dict(self) -> dict[str, Any]:
        return {
            "settings": self.settings | {"slopes": [asdict(slope) for slope in self._settings["slopes"]]},
            "state": {
                **{name: self.state[name] for name in _COUNTERS},
                "transforms": [transform.tolist() for transform in self.basis.transforms],
                "weights": self.state["weights"].tolist(),
                "root": self.state["root"].tolist(),
            },
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        settings, state = data["settings"], data["state"]
        model = cls.__new__(cls)
        RGPm.__init__(model, **settings | {"slopes": [Slope(**slope) for slope in settings["slopes"]]})
        transforms = [checks.finite("transforms", transform) for transform in state["transforms"]]
        have_the_points = [t.shape[1:] for t in transforms] == [(n,) for n in model.points]
        if not have_the_points or any(len(t) > len(t.T) for t in transforms):
            raise InputError("its transforms do not fit its grid")
        model._build(transforms)
        for name in ("weights", "root"):
            model.state[name][...] = checks.finite(name, state[name]).reshape(model.state[name].shape)
        for name in _COUNTERS:
            model.state.record[name] = checks.count(name, state[name], 0)
        return model


class RGP(RGPm):
    """The same model without constraints: Huber's recursive Gaussian process.

    Args:
        ranges: (low, high) of each input, ζ in the paper.
        points: The grid points along each input, N.
        length_scale: L. The kernel is σ_K² exp(−d²/(2L)), with d in grid cells.
        sigma_k: σ_K, the prior's standard deviation.
        sigma_y: σ_y, the noise's standard deviation.
        **options: Any of RGPm's other arguments that is no constraint.
    """

    def __init__(
        self,
        ranges: Sequence[tuple[float, float]],
        points: int | Sequence[int] = 5,
        length_scale: float = 1.5,
        sigma_k: float = 1.0,
        sigma_y: float = 0.05,
        **options: Any,
    ) -> None:
        super().__init__(ranges, points, length_scale, sigma_k, sigma_y, **options)
        if self.limits:
            raise InputError("RGP takes no monotonic, slopes or bounds. Use RGPm for those.")
