"""The colours and fonts of every figure.

Each method has one colour throughout, which colour-blind readers can tell from the others. The
last three colours come from Tol's palette, and the others but grey from Okabe and Ito's.
"""

from collections.abc import Mapping
from types import MappingProxyType

COLOURS: Mapping[str, str] = MappingProxyType(
    {
        "regress-later": "#0072B2",
        "grid discretisation": "#D55E00",
        "control randomisation": "#009E73",
        "local regress-later": "#CC79A7",
        "quadrature": "#E69F00",
        "backward paths": "#56B4E9",
        "myopic": "#8C8C8C",
        "optimum": "#000000",
        "cuts": "#332288",
        "quasi-simulation": "#882255",
        "regress-now": "#999933",
    }
)


def style() -> None:
    """Give every later matplotlib or seaborn figure the study's style."""
    import matplotlib as mpl
    from matplotlib.rcsetup import cycler

    mpl.rc("figure", figsize=(6.5, 3.8), dpi=110, titlesize=11)
    mpl.rc("figure.constrained_layout", use=True)
    # DejaVu ships with matplotlib, so figures come out the same on every machine.
    mpl.rc("font", family="DejaVu Sans", size=9)
    mpl.rc("axes", grid=True, axisbelow=True, linewidth=0.7, titlesize=10)
    mpl.rc("axes", prop_cycle=cycler(color=list(COLOURS.values())))
    mpl.rc("axes.spines", top=False, right=False)
    mpl.rc("grid", color="0.92", linewidth=0.6)
    mpl.rc("lines", linewidth=1.5, markersize=4.5)
    mpl.rc("errorbar", capsize=2)
    mpl.rc("legend", frameon=False, fontsize=8.5)
    mpl.rc("image", cmap="cividis")
    mpl.rc("pdf", fonttype=42)  # Journals refuse the default Type 3 fonts.
