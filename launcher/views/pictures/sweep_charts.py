"""A sweep as charts: the paper's two, of mean and maximum steps, and the share of sets survived."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from launcher.analysis.sweep_plan import SweepPlan
from launcher.analysis.sweep_rows import SweepRow
from launcher.views.pictures import palette
from launcher.views.pictures.figure_style import LINE_COLOURS, house_style, line_styles, to_bytes

_Point = tuple[float, float | None, float | None]
"""A value, and the ends of its interval."""


def render(plan: SweepPlan, rows: list[SweepRow], file_format: str) -> bytes:
    with house_style():
        return to_bytes(chart(plan, rows), file_format, dpi=160)


def chart(plan: SweepPlan, rows: list[SweepRow]) -> Figure:
    """Like the paper's, by network; or by faults, where they are many or the network is one."""
    past_promise = plan.faults[-1] >= plan.families[0].count
    with_survival = past_promise or plan.samples is not None
    by_network = len(plan.families) > 1 and len(plan.faults) <= len(LINE_COLOURS)
    figure = Figure(figsize=(15 if with_survival else 11, 4.8), layout="constrained")
    mean, worst, *survival = figure.subplots(1, 2 + with_survival)

    def draw(axes: Axes, point: Callable[[SweepRow], _Point], title: str) -> None:
        (_by_network if by_network else _by_faults)(axes, plan, rows, point)
        axes.set_title(title)
        axes.grid(color=palette.WASH)
        axes.spines[["top", "right"]].set_visible(False)

    draw(mean, lambda row: (row.mean_steps, row.mean_steps_low, row.mean_steps_high), "Mean steps")
    largest = "Maximum steps" if plan.samples is None else "Most steps seen in the sample"
    draw(worst, lambda row: (row.max_steps, None, None), largest)
    for axes in mean, worst:
        _bounds(axes, plan, by_network)
        axes.set_ylabel("steps, to the live nodes reached")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in survival:
        draw(axes, lambda row: (row.survival, row.survival_low, row.survival_high), "Survival")
        axes.set(ylim=(-0.03, 1.03), ylabel="sets that cut off no live node")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*mean.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(_heading(plan))
    return figure


def _heading(plan: SweepPlan) -> str:
    method = "exact, over every set of dead nodes"
    if plan.samples is not None:
        method = f"estimated from {plan.samples:,} random sets a point (seed {plan.seed}), with 95% intervals"
    return f"Broadcast on the {plan.families[0].name} trees: {method}"


def _by_network(axes: Axes, plan: SweepPlan, rows: list[SweepRow], point: Callable[[SweepRow], _Point]) -> None:
    places = list(range(len(plan.families)))
    for faults, style in zip(plan.faults, line_styles(), strict=False):
        _line(axes, places, [point(row) for row in rows if row.faults == faults], f"{faults} dead", style)
    names = [_greek(trees.network.alpha) for trees in plan.families]
    axes.set_xticks(places, names, rotation=35, horizontalalignment="right", rotation_mode="anchor")
    axes.set_xlabel("α")


def _by_faults(axes: Axes, plan: SweepPlan, rows: list[SweepRow], point: Callable[[SweepRow], _Point]) -> None:
    for trees, style in zip(plan.families, line_styles(), strict=False):
        alpha = trees.network.alpha
        points = [point(row) for row in rows if row.alpha == alpha]
        _line(axes, plan.faults, points, f"α = {_greek(alpha)}", style)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("dead nodes")


def _line(axes: Axes, places: list[int], points: list[_Point], label: str, style: dict[str, Any]) -> None:
    axes.plot(places, [value for value, _, _ in points], label=label, **style)
    for place, (_, low, high) in zip(places, points, strict=True):
        if low is not None and high is not None:
            axes.vlines(place, low, high, color=style["color"], linewidth=1)


def _bounds(axes: Axes, plan: SweepPlan, by_network: bool) -> None:
    """The paper's bounds: one step more than the diameter, and one more than the depth of the trees."""
    lower = [trees.network.diameter + 1 for trees in plan.families]
    upper = [trees.depth + 1 for trees in plan.families]
    for label, dashes, values in ("upper bound", "--", upper), ("lower bound", ":", lower):
        style: dict[str, Any] = {"label": label, "linestyle": dashes, "color": palette.MUTED}
        style |= {"linewidth": 3, "zorder": 1.8}  # wide and underneath, to show where a line lies on it
        if by_network:
            axes.plot(values, **style)
        elif len(values) == 1:
            axes.axhline(values[0], **style)


def _greek(alpha: str) -> str:
    return alpha.replace("rho", "ρ")
