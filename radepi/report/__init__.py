"""Tables for a paper; and figures, as Matplotlib ``Figure`` objects that show in Jupyter and have ``savefig``."""

from radepi.report._cohort_figures import plot_smr
from radepi.report._dose_response import plot_dose_response, plot_estimates
from radepi.report._fit_figures import plot_fits, plot_residuals, plot_sweep
from radepi.report._paper._cells import paper_table
from radepi.report._paper._writers import save_table, table_text
from radepi.report._pooled_figures import plot_pooled
from radepi.report._risk_figures import plot_risk_by_age, plot_risk_by_dose, plot_sensitivity, plot_study, plot_survival
from radepi.report._risk_page import risk_page
from radepi.report._site_figures import plot_comparison, plot_sites, plot_sources

# isort: split
# Shared with the other subpackages, and not promised to users.
from radepi.report._canvas import display_name as display_name, image as image
from radepi.report._overview_figures import draw_cells as draw_cells, draw_risk_by_method as draw_risk_by_method
from radepi.report._page import Section as Section, drawn as drawn, render as render
from radepi.report._paper._cells import p_text as p_text
from radepi.report._paper._writers import table_content as table_content
from radepi.report._pooled_figures import draw_pooled as draw_pooled

__all__ = [
    "paper_table",
    "plot_comparison",
    "plot_dose_response",
    "plot_estimates",
    "plot_fits",
    "plot_pooled",
    "plot_residuals",
    "plot_risk_by_age",
    "plot_risk_by_dose",
    "plot_sensitivity",
    "plot_sites",
    "plot_smr",
    "plot_sources",
    "plot_study",
    "plot_survival",
    "plot_sweep",
    "risk_page",
    "save_table",
    "table_text",
]


def __dir__() -> list[str]:
    """List the public names alone, so that completion in a notebook offers nothing private."""
    return sorted(__all__)
