"""Benchmark results as tables and as a plot, and two result files side by side."""

import fdjax
from benchmarks import kernels
from fdjax.cli.reports import display


def _cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else str(value)


def _flat(row):
    nested = {
        f"{label} {name}": value for label, part in row.get("devices", {}).items() for name, value in part.items()
    }
    return {name: value for name, value in row.items() if name != "devices"} | nested


def show(title, rows):
    rows = [_flat(row) for row in rows]
    header = list(dict.fromkeys(name for row in rows for name in row))
    display.table(title, header, ([_cell(row.get(name, "")) for name in header] for row in rows))


def kernel_rows(result):
    return [row for section in kernels.SECTIONS for row in result.get(section, [])]


def compare(first, second):
    """How much faster the second result's last device is than the first's, in each case that both have."""

    def warm(result):
        rows = kernel_rows(result)
        return {
            (row["case"], row["precision"], row["batch"]): list(row["devices"].values())[-1]["warm_s"] for row in rows
        }

    one, other = warm(first), warm(second)
    return [
        dict(zip(("case", "precision", "batch"), key, strict=True))
        | {"first_s": one[key], "second_s": other[key], "speed_up": one[key] / other[key]}
        for key in one
        if key in other
    ]


def plot(rows, path):
    cases = list(dict.fromkeys(row["case"] for row in rows))
    figure, axes = fdjax.plots.panels(1, len(cases), size=(3.1, 3.3))
    for axis, case in zip(axes, cases, strict=True):
        for index, device in enumerate(rows[0]["devices"]):
            for precision, style in (("float32", "o-"), ("float64", "s--")):
                own = [row for row in rows if (row["case"], row["precision"]) == (case, precision)]
                rates = [row["batch"] / row["devices"][device]["warm_s"] for row in own]
                axis.semilogx(
                    [row["batch"] for row in own], rates, style, color=f"C{index}", label=f"{device} {precision}"
                )
        axis.set(
            title=case, xlabel="batch", ylabel="drops per second" if case == "simulator" else "networks per second"
        )
        sizes = [row["batch"] for row in own]
        axis.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axis.minorticks_off()
        axis.set_ylim(0, 1.1 * axis.get_ylim()[1])
    axes[0].legend(fontsize=8)
    fdjax.plots.save(figure, path)
