"""The explorer's menus and sliders, and the fit that follows each change to them."""

from __future__ import annotations

import io
import shlex
import sys
import warnings
from html import escape
from pathlib import Path
from typing import Any

import rlmc
from rlmc.study.explorer import picture
from rlmc.study.explorer.settings import (
    AUTOMATIC,
    KNOBS,
    SIZES,
    SOLVERS,
    Settings,
    bases_for,
    checked,
    in_use,
    local_solver,
    method_of,
    problem_of,
    solver_of,
)
from rlmc.support.atomic import replacing

LABEL = {"description_width": "7em"}


class Explorer:
    """A widget that refits and redraws a policy whenever a setting changes. Display it in a cell.

    Its keyword arguments are the parameters of notebook 12.

    Attributes:
        settings: the current values, by parameter name.
        policy, result, figure: the last fit, its certificate and its picture.
        method: a description of the solver, with its basis and its number of points.
    """

    def __init__(self, **settings: Any) -> None:
        import ipywidgets as w

        self.settings = checked(settings)
        self._saved: set[Path] = set()  # The files that this widget wrote, and so may replace.
        self._image = w.Image(layout={"max_width": "860px"})
        self._text = w.HTML()
        self._note = w.HTML()
        self._redraw()  # Errors are not caught here, so that bad settings fail a batch run.

        self._controls = _controls(self.settings)
        for control in self._controls.values():
            control.observe(self._changed, "value")
        self._is_arranging = False
        self._knobs = w.VBox()
        self._arrange()
        self._file = w.Text("explorer.yaml", description="file", style=LABEL)
        button = w.Button(description="Save settings")
        button.on_click(self._save)
        of_problem = w.VBox([self._controls["problem"], self._knobs])
        of_solver = w.VBox([self._controls[name] for name in ("solver", "basis", *SIZES)])
        columns = w.HBox([of_problem, of_solver], layout={"flex_flow": "row wrap"})
        saving = w.HBox([self._file, button])
        self._widget = w.VBox([columns, self._image, self._text, saving, self._note])

    @property
    def is_live(self) -> bool:
        """Whether a person runs the notebook and can use the widget, unlike in a batch run."""
        ipython = sys.modules.get("IPython")
        kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
        if kernel is None:
            return False
        # JupyterLab offers to answer `input()`. papermill and nbconvert do not.
        return bool(kernel.get_parent("shell").get("content", {}).get("allow_stdin"))

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return self._widget._repr_mimebundle_(**options) | {"text/plain": repr(self.result)}

    def _changed(self, _change: Any) -> None:
        """Read the settings from the widget and refit. If the fit fails, show the reason."""
        if self._is_arranging:
            return
        # Rounding removes a slider's floating-point noise, as in 0.30000000000000004.
        self.settings |= {
            name: round(c.value, 10) if isinstance(c.value, float) else c.value
            for name, c in self._controls.items()
        }
        self._arrange()
        self._image.layout.display = None
        self._text.value = "Working…"
        try:
            self._redraw()
        except (ValueError, TypeError, MemoryError) as error:
            self._image.layout.display = "none"  # The picture belongs to the previous settings.
            self._text.value = f"<p role='alert' style='color:#D55E00'>{escape(str(error))}</p>"

    def _arrange(self) -> None:
        """Show the problem's sliders, offer the bases that apply, and disable unused settings."""
        problem = self.settings["problem"]
        bases = bases_for(self.settings)
        self._knobs.children = [self._controls[f"{problem}_{name}"] for name in KNOBS[problem]]
        if self.settings["basis"] not in bases:
            self.settings["basis"] = bases[0]
        self._is_arranging = True  # New options change a menu's value, which must not refit.
        self._controls["basis"].options = bases
        self._controls["basis"].value = self.settings["basis"]
        self._is_arranging = False
        for name in ("basis", *SIZES):
            self._controls[name].disabled = name not in in_use(self.settings)

    def _redraw(self) -> None:
        """Fit and certify a policy for the current settings, and show its picture and value."""
        paths = self.settings["paths"]
        seed = self.settings["seed"]
        problem = problem_of(self.settings)
        solver = solver_of(self.settings, problem)
        best = local_solver(problem)
        with warnings.catch_warnings(action="ignore", category=rlmc.AccuracyWarning):
            # The bound always comes from a good fit, so the gap measures the chosen solver alone.
            reference = rlmc.solve(problem, best, seed=seed)
            policy = reference if solver == best else rlmc.solve(problem, solver, seed=seed)
            self.result = rlmc.certify(policy, paths, seed, bound_paths=paths, martingale=reference)
            run = rlmc.evaluate(policy, picture.PATHS, seed, trajectories=True, martingale=False)
        self.policy = policy
        self.method = method_of(self.settings)
        self.figure = picture.draw(policy, run.trajectories)
        png = io.BytesIO()
        self.figure.savefig(png, dpi=110, pil_kwargs={"compress_level": 1})
        self._image.value = png.getvalue()
        self._text.value = f"<p>Solver: {escape(self.method)}.</p>{self.result._repr_html_()}"

    def _save(self, _button: Any) -> None:
        """Write the settings as a parameter file, and show the command that runs it."""
        import yaml

        try:
            path = Path(self._file.value.strip()).expanduser().absolute()
            if self._image.layout.display == "none":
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


def _controls(settings: Settings) -> dict[str, Any]:
    """Return a menu or slider for each setting except `paths` and `seed`.

    A slider's range is widened if the setting lies outside it.
    """
    import ipywidgets as w

    menus = {"problem": list(KNOBS), "solver": SOLVERS, "basis": bases_for(settings)}
    controls = {
        name: w.Dropdown(options=options, value=settings[name], description=name, style=LABEL)
        for name, options in menus.items()
    }
    for name, offered in SIZES.items():
        sizes = sorted({*offered, settings[name]})
        controls[name] = w.SelectionSlider(
            options=[("default" if size == AUTOMATIC else f"{size:,}", size) for size in sizes],
            value=settings[name],
            description=name,
            continuous_update=False,
            style=LABEL,
        )
    for problem, knobs in KNOBS.items():
        for name, (start, least, most, step) in knobs.items():
            value = settings[f"{problem}_{name}"]
            slider = w.IntSlider if isinstance(start, int) else w.FloatSlider
            controls[f"{problem}_{name}"] = slider(
                value,
                min=min(least, value),
                max=max(most, value),
                step=step,
                description=name.replace("_", " "),
                continuous_update=False,
                style=LABEL,
            )
    return controls
