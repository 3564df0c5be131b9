"""The picture in docs/performance.md."""

from pathlib import Path

from .timing import Figures


def plot_batches(by_model: dict[str, Figures], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = figure.subplots(1, len(by_model), sharey=True, squeeze=False)[0]
    for axes, (model, by_size) in zip(panels, by_model.items(), strict=True):
        for kind in next(iter(by_size.values())):
            ratios = [figures[kind]["ratio"] for figures in by_size.values()]
            axes.loglog(list(map(int, by_size)), ratios, marker="o", markersize=3, label=kind)
        axes.axhline(1.2, color="grey", linestyle="--", linewidth=1, label="1.2")
        axes.set(title=f"{title}, {model}", xlabel="updates since the last refresh")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    panels[0].set(ylabel="a refresh over a rebuild")
    panels[0].legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)
