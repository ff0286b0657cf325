"""An experiment's figure, drawn with matplotlib."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flows.paper.experiments import BASELINE, Experiment

_PANEL_INCHES = (5.0, 3.6)
_DOTS_PER_INCH = 150


def draw(experiment: Experiment, section: str, path: Path) -> None:
    width, height = _PANEL_INCHES
    panels = experiment.panels
    figure = Figure((width * len(panels), height), layout="constrained")
    figure.suptitle(f"§{section}  {experiment.title}")
    for position, (label, curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(1, len(panels), position)
        for name, values in curves.items():
            line, colour = ("--", "0.4") if name == BASELINE else (".-", None)
            axes.plot(range(1, len(values) + 1), values, line, color=colour, label=name)
        axes.set(xlabel="t", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.spines[["top", "right"]].set_visible(False)
        axes.axhline(0, color="0.85", linewidth=0.8, zorder=0)
        axes.legend(frameon=False)
    figure.savefig(path, dpi=_DOTS_PER_INCH)
