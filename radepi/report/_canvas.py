"""The look that all figures share. Figures are made without pyplot, so they hold no global state."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, wraps
from os import PathLike
from pathlib import Path
from typing import Any, ParamSpec, TypedDict, cast

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radepi._core import InputError, Recorded, choose, each_warning_once, printable, recorded, stamp, warn
from radepi.datasets import POPULATIONS, classic_models
from radepi.models import Provenance

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = {"gfm": "#D55E00", "poisson": "#0072B2", "weighted": "#009E73", "ear": "#CC79A7", "err": "#E69F00"}
_COLOURS |= {"two-group": "#56B4E9", "both-sexes": "#332288"}
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
_OTHERS = ("#000000", "#777777", "#44AA99", "#882255")
_DASHES = ("--", ":", "-.")
_NAMES = {"gfm": "global fit", "poisson": "Poisson", "weighted": "weighted", "ear": "EAR", "err": "ERR"}
_NAMES |= {"two-group": "Poisson, two groups", "both-sexes": "Poisson, both sexes"}
_AUTHORS = {"icrp103": "ICRP 103", "preston2003": "Preston 2003", "lss14": "RERF Report 14"}
_RECORD_FIELDS = {"png": "Description", "svg": "Description", "pdf": "Subject"}  # of each format's metadata
PRINT_DPI = 300
INK = "#222222"
_P = ParamSpec("_P")


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    cjk = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Yu Gothic", "Hiragino Sans", "PingFang SC")
    return ["DejaVu Sans", *(name for name in cjk if name in installed)]


@contextmanager
def _style() -> Iterator[None]:
    settings: Any = {
        "text.parse_math": False,  # a $ in a user's label is a $
        "font.family": _fonts(),
        "font.size": 9,
        "axes.titlesize": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titley": 1.0,  # placing titles by what lies above the axes takes a tenth of the time
        "legend.frameon": False,
        "lines.linewidth": 1.4,
        "lines.markersize": 3.5,
        "pdf.fonttype": 42,  # journals refuse Type 3
    }
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class _Figure(Recorded, Figure):
    """It is saved for print, but a notebook shows it at its own resolution, which must be a screen's."""

    def savefig(self, fname: Any, **options: Any) -> None:
        ending = Path(fname).suffix[1:] if isinstance(fname, str | PathLike) else None
        if field := _RECORD_FIELDS.get((options.get("format") or ending or mpl.rcParams["savefig.format"]).lower()):
            options["metadata"] = {field: stamp(self.record), **(options.get("metadata") or {})}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            super().savefig(fname, **{"dpi": PRINT_DPI, **options})
        # Matplotlib warns of each letter in turn. One warning is enough, and it can say what to do.
        others = [each for each in caught if not str(each.message).startswith("Glyph")]
        for each in others:
            warnings.warn(each.message, stacklevel=2)
        if len(others) < len(caught):
            text = "No font has some letters of the figure's labels, which show as boxes."
            warn("font-missing", text, "For Japanese or Chinese, install Noto Sans CJK.")

    def _repr_png_(self) -> bytes:
        return image(self, dpi=80, metadata={_RECORD_FIELDS["png"]: None})


def styled(draw: Callable[_P, Figure]) -> Callable[_P, Figure]:
    @recorded
    @wraps(draw)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> Figure:
        with _style(), each_warning_once():
            return draw(*args, **kwargs)

    return wrapper


class Labels(TypedDict, total=False):
    title: str | None
    xlabel: str | None
    ylabel: str | None


class Panel(Labels, total=False):
    ax: Axes | None


def panel(title: str, size: tuple[float, float], look: Panel, margins: Sequence[float] = ()) -> tuple[Figure, Axes]:
    """The caller's own axes, or else a new figure of one."""
    if (axis := look.get("ax")) is None:
        figure, (axis,) = canvas(title, 1, 1, size, margins)
        return figure, axis
    if not isinstance(axis, Axes):
        raise InputError(f"ax= takes one of Matplotlib's Axes, and not a {type(axis).__name__}. Give one.")
    width = axis.get_position().width * (figure := axis.get_figure().figure).get_figwidth()  # type: ignore[union-attr]
    # These texts were made under the caller's settings, by which a $ opens mathematics.
    axis.set_title(textwrap.fill(printable(title), max(int(14 * width), 20)), loc="left", parse_math=False)
    for label in (axis.xaxis.label, axis.yaxis.label):
        label.set_parse_math(False)
    return figure, axis


def _is_marked(words: str) -> bool:
    return "SYNTHETIC" in words.upper()


def relabelled(figure: Figure, look: Labels | Panel, *, single: bool = False) -> Figure:
    """With the caller's words in place of ours. Whatever the title, synthetic data stay marked."""
    for name in look:
        choose("argument", name, (Panel if single else Labels).__annotations__)
    own = cast(Panel, look).get("ax")
    if (title := look.get("title")) is not None:
        before = own.get_title("left") if own else figure.get_suptitle()
        words = printable(title) + " (SYNTHETIC)" * (_is_marked(before) and not _is_marked(title))
        own.set_title(words, loc="left") if own else figure.suptitle(words, fontsize=10, x=0.01, ha="left")
    for which in "xy":
        if (label := look.get(f"{which}label")) is None:
            continue
        axes = [own] if own else [each for each in figure.axes if each.get_subplotspec()]
        texts = [getattr(each, f"{which}axis").label for each in axes]
        shared = None if own else getattr(figure, f"_sup{which}label", None)
        for text in [shared] if shared else [each for each in texts if each.get_text()] or texts[:1]:
            text.set_text(printable(label))
    return figure


def subject_of(origin: Provenance) -> str:
    """What was counted. The name of its file means nothing to the reader of a figure."""
    return (origin.endpoint if origin.cause else "cases") + origin.where + " (SYNTHETIC)" * origin.synthetic


def population_in_words(name: str) -> str:
    return name if name in POPULATIONS else "the given population"


def canvas(
    title: str, count: int, columns: int, size: tuple[float, float], margins: Sequence[float] = (), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """`margins` are inches to the left, bottom, right and top, and between columns and rows. They halve the time."""
    figure = _Figure(figsize=size, dpi=100, layout=None if margins else "constrained")
    columns = min(columns, count)
    rows = -(-count // columns)
    if margins:
        (left, bottom, right, top, across, down), (width, height) = margins, size
        wspace = across * columns / (width - left - right - across * (columns - 1))
        hspace = down * rows / (height - top - bottom - down * (rows - 1))
        figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height, wspace, hspace)
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **sharing)))
    for spare in axes[count:]:
        spare.remove()
    # Matplotlib's own wrapping reads a $ as mathematics whatever the settings say.
    figure.suptitle(textwrap.fill(printable(title), int(12.5 * size[0])), fontsize=10, x=0.01, ha="left")
    return figure, axes[:count]


def legend(figure: Figure, columns: int = 4, own: Axes | None = None, corner: Any = "best") -> None:
    """Under the figure; or in a `corner` of the caller's `own` axes."""
    if own:
        own.legend(fontsize=8, loc=corner)
        return
    entries = {
        label: handle for axis in figure.axes for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    where: Any = "outside lower center" if figure.get_layout_engine() else "lower center"
    if rows := -(-len(entries) // columns):
        figure.legend(list(entries.values()), list(entries), loc=where, ncols=-(-len(entries) // rows))


def display_name(name: str) -> str:
    """A method in words, and a published model by its author."""
    return _AUTHORS[name.partition("-")[0]] if name in classic_models() else _NAMES.get(name, name)


def line_styles(names: list[str]) -> dict[str, dict[str, Any]]:
    """Each method keeps its colour in every figure; published and other models are dashed."""
    others = [name for name in names if name not in _COLOURS]
    styles: dict[str, dict[str, Any]] = {name: {"color": colour} for name, colour in _COLOURS.items()}
    styles["weighted"]["dashes"] = (3, 2)  # on a baseline it lies exactly on the Poisson fit
    styles |= {
        name: {"color": _OTHERS[i % len(_OTHERS)], "linestyle": _DASHES[i % len(_DASHES)]}
        for i, name in enumerate(others)
    }
    # Two models by one author keep their full names.
    labels = list(map(display_name, names))
    labels = [label if labels.count(label) == 1 else name for name, label in zip(names, labels, strict=True)]
    return {name: {**styles[name], "label": printable(label)} for name, label in zip(names, labels, strict=True)}


def log_scale(axis: Axes, which: str, *, minor: bool = True) -> None:
    """A log axis with plain labels, since the usual ones are mathematical text."""
    getattr(axis, f"set_{which}scale")("log")
    scale = getattr(axis, f"{which}axis")
    scale.set_major_formatter(lambda value, _: f"{value:g}")
    scale.set_minor_formatter("")
    if not minor:
        axis.minorticks_off()


def page_image(figure: Figure) -> bytes:
    """A PNG for a web page, drawn once and lightly compressed."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(100)
    with _style():
        (drawn := FigureCanvasAgg(figure)).draw()  # type: ignore[no-untyped-call]
    buffer, pixels = io.BytesIO(), Image.fromarray(np.asarray(drawn.buffer_rgba()))  # type: ignore[no-untyped-call]
    pixels.convert("RGB").save(buffer, "png", compress_level=2)
    return buffer.getvalue()


def image(figure: Figure, kind: str = "png", dpi: int = PRINT_DPI, **options: Any) -> bytes:
    buffer = io.BytesIO()
    with _style():
        figure.savefig(buffer, format=choose("figure format", kind, ("png", "svg", "pdf")), dpi=dpi, **options)
    return buffer.getvalue()
