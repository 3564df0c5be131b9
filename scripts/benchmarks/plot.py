"""The picture in docs/performance.md."""

from pathlib import Path

from .timing import Figures


def plot_batches(by_model: dict[str, Figures], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for model, figures in by_model.items():
        sizes = list(map(int, figures))
        refresh, rebuild = (
            [row[name] for row in figures.values()] for name in ("refresh_s", "rebuild_s")
        )
        (line,) = axes.loglog(sizes, refresh, marker="o", markersize=4, label=f"{model}, refresh")
        axes.loglog(sizes, rebuild, "--", color=line.get_color(), label=f"{model}, rebuild")
    axes.set(title=title, xlabel="updates since the last refresh", ylabel="seconds")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)
