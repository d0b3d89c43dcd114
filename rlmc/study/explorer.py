"""Sliders that refit a problem and redraw its policy, its paths and its value."""

from __future__ import annotations

import io
import shlex
import warnings
from html import escape
from pathlib import Path
from typing import Any

import rlmc
from rlmc.study.figure_style import COLOURS
from rlmc.study.plots import plot_policy
from rlmc.support.atomic import replacing

# For each problem and argument: the slider's start, least, most and step.
KNOBS: dict[str, dict[str, tuple[float, ...]]] = {
    "arbitrage": {
        "steps": (200, 5, 400, 5),
        "rate": (11.5, 2.0, 40.0, 0.5),
        "fee": (2.0, 0.0, 10.0, 0.5),
        "volatility": (5.0, 0.5, 12.0, 0.5),
        "reversion": (2.0, 0.0, 30.0, 0.5),
    },
    "reservoirs": {
        "steps": (24, 6, 120, 6),
        "turbine": (0.6, 0.12, 1.2, 0.12),
        "inflow": (0.12, 0.0, 0.96, 0.12),
        "volatility": (1.0, 0.25, 5.0, 0.25),
        "reversion": (0.1, 0.0, 1.0, 0.05),
    },
    "battery": {
        "steps": (72, 12, 336, 12),
        "capacity": (20.0, 2.0, 40.0, 1.0),
        "power": (2.1, 0.3, 9.0, 0.3),
        "surcharge": (0.1, 0.0, 0.5, 0.02),
        "jump_deviation": (0.42, 0.0, 1.0, 0.02),
    },
}
SOLVERS = [name for name in COLOURS if name not in ("backward paths", "optimum")]
DEFAULTS: dict[str, Any] = {
    "problem": "arbitrage",
    "solver": "local regress-later",
    "paths": 200,
    "seed": 0,
}
DEFAULTS |= {f"{p}_{name}": knob[0] for p, knobs in KNOBS.items() for name, knob in knobs.items()}


class Explorer:
    """The widget of notebook 12, whose parameters are its keywords. Display it in a cell.

    Attributes:
        settings: the current values, by parameter name.
        result, figure: the last certificate and its picture.
    """

    def __init__(self, **settings: Any) -> None:
        import ipywidgets as w

        from rlmc.support.checks import hint, one_of

        for name in settings.keys() - DEFAULTS.keys():
            raise TypeError(f"Explorer has no setting {name!r}.{hint(name, list(DEFAULTS))}")
        self.settings, self._saved = DEFAULTS | settings, set[Path]()
        one_of("problem", self.settings["problem"], list(KNOBS))
        one_of("solver", self.settings["solver"], SOLVERS)
        self._image, self._text, self._note = (
            w.Image(layout={"max_width": "860px"}),
            w.HTML(),
            w.HTML(),
        )
        self._redraw()  # bad settings from a file must fail a batch run

        label = {"description_width": "7em"}
        self._controls = {
            name: w.Dropdown(
                options=options, value=self.settings[name], description=name, style=label
            )
            for name, options in (("problem", list(KNOBS)), ("solver", SOLVERS))
        }
        self._panels = {problem: w.VBox() for problem in KNOBS}
        for problem, knobs in KNOBS.items():
            for name, (start, least, most, step) in knobs.items():
                value, slider = (
                    self.settings[f"{problem}_{name}"],
                    w.IntSlider if isinstance(start, int) else w.FloatSlider,
                )
                self._controls[f"{problem}_{name}"] = control = slider(
                    value,
                    min=min(least, value),
                    max=max(most, value),
                    step=step,
                    description=name.replace("_", " "),
                    continuous_update=False,
                    style=label,
                )
                self._panels[problem].children += (control,)
        for control in self._controls.values():
            control.observe(self._changed, "value")
        self._file, button = (
            w.Text("explorer.yaml", description="file", style=label),
            w.Button(description="Save settings"),
        )
        button.on_click(self._save)
        self._knobs = w.VBox([self._panels[self.settings["problem"]]])
        left = w.VBox(
            [self._controls["problem"], self._controls["solver"], self._knobs],
            layout={"min_width": "320px"},
        )
        self._widget = w.VBox(
            [w.HBox([left, self._text]), self._image, w.HBox([self._file, button]), self._note]
        )

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return self._widget._repr_mimebundle_(**options) | {"text/plain": repr(self.result)}

    def _changed(self, _change: Any) -> None:
        self.settings |= {
            name: round(c.value, 10) if isinstance(c.value, float) else c.value
            for name, c in self._controls.items()
        }
        self._knobs.children = [self._panels[self.settings["problem"]]]
        self._image.layout.visibility, self._text.value = None, "Working…"
        try:
            self._redraw()
        except (ValueError, TypeError, MemoryError) as error:
            self._image.layout.visibility = "hidden"  # it shows other settings
            self._text.value = f"<p role='alert' style='color:#D55E00'>{escape(str(error))}</p>"

    def _redraw(self) -> None:
        problem, paths, seed = (
            _problem(self.settings),
            self.settings["paths"],
            self.settings["seed"],
        )
        with warnings.catch_warnings(action="ignore", category=rlmc.AccuracyWarning):
            policy = reference = rlmc.solve(problem, seed=seed, accuracy=1 / len(problem.capacity))
            if solver := _solver(self.settings["solver"]):
                policy = rlmc.solve(problem, solver, seed=seed)
            self.result = rlmc.certify(policy, paths, seed, bound_paths=paths, martingale=reference)
            run = rlmc.evaluate(policy, 4, seed, trajectories=True, martingale=False)
        self.figure, png = _picture(policy, run.trajectories), io.BytesIO()
        self.figure.savefig(png, dpi=110, pil_kwargs={"compress_level": 1})
        self._image.value, self._text.value = png.getvalue(), self.result._repr_html_()

    def _save(self, _button: Any) -> None:
        import yaml

        try:
            path = Path(self._file.value.strip()).expanduser().absolute()
            if self._image.layout.visibility == "hidden":
                raise ValueError("These settings do not run. Change them first.")
            if path.exists() and path not in self._saved:
                raise ValueError(f"{path} exists already. Choose another name.")
            with replacing(path) as temporary:
                temporary.write_text(
                    yaml.safe_dump(self.settings, sort_keys=False), encoding="utf-8"
                )
            self._saved.add(path)
            command = escape(f"rlmc run 12 --params {shlex.quote(str(path))}")
            self._note.value = f"Saved. Run it with <code>{command}</code>"
        except (ValueError, OSError) as error:
            self._note.value = f"Not saved. {escape(str(error))}"


def _problem(settings: dict[str, Any]) -> rlmc.Problem:
    name = settings["problem"]
    given = {knob: settings[f"{name}_{knob}"] for knob in KNOBS[name]}
    if name == "battery":
        return rlmc.models.microgrid(settlement="spread", price_only=True, **given)
    return rlmc.models.arbitrage(**given) if name == "arbitrage" else rlmc.models.hydro(**given)


def _solver(name: str) -> rlmc.Solver | None:
    return {
        "regress-later": rlmc.RegressLater(points=1_000),
        "grid discretisation": rlmc.GridDiscretisation(paths=1_000),
        "control randomisation": rlmc.ControlRandomisation(paths=3_000),
        "quadrature": rlmc.Quadrature(resolution=1.5),
        "myopic": rlmc.Myopic(),
    }.get(name)


def _picture(policy: rlmc.Policy, paths: Any) -> Any:
    """Its layout is fixed, because an automatic one would take half of the time allowed."""
    import numpy as np
    from matplotlib.figure import Figure

    from rlmc.problems.autoregression import with_law

    problem, figure = policy.problem, Figure(figsize=(8, 3.3))
    figure.set_layout_engine("none")
    margins = {
        "left": 0.07,
        "right": 0.98,
        "top": 0.92,
        "bottom": 0.14,
        "wspace": 0.22,
        "hspace": 0.1,
    }
    layout: Any = [["map", "price"], ["map", "held"]]
    axes, middle = figure.subplot_mosaic(layout, gridspec_kw=margins), problem.steps // 2
    moments = with_law(problem.process, "The explorer").moments(problem.steps)
    mean, covariance = (moment[max(middle, 1)].item() for moment in moments)
    plot_policy(
        axes["map"], policy, middle, mean + 3 * (covariance**0.5 or 1) * np.linspace(-1, 1, 80)
    )
    axes["map"].set_title("At mid-horizon: fill (blue), wait, or empty (red)")
    for name, column in (("price", "price"), ("held", problem.inventory_names[0])):
        axes[name].plot(paths[column].to_numpy().reshape(4, -1).T, lw=1)
        axes[name].set(ylabel=column, xlim=(0, problem.steps))
    axes["price"].set(title="Four paths", xticklabels=[])
    axes["held"].set_xlabel("step")
    return figure
