"""The words of a regression: its title, the units and meanings of its parameters, and how it is shown."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import pandas as pd

from radepi.fitting._regression._results._by_dose import exposures_in, plotted_exposure
from radepi.fitting._regression._results._estimated_fit import EstimatedFit
from radepi.fitting._regression._results._meanings import Wording, baseline_meanings
from radepi.fitting._regression._results._model import per_unit, stated_units, written_as
from radepi.models import Estimate, Form, estimates_display, estimates_frame, excess_title, unit_of


class DescribedFit(EstimatedFit):
    """A DescribedFit can say what its numbers mean, and lay them out as tables and as JSON."""

    @property
    def description(self) -> str:
        """Return the model in a few words, without its data."""
        if not self._design.terms:
            return "Log baseline rate"
        spec = self._spec
        written = written_as(self._design, spec)
        return excess_title(spec.scale, list(written["terms"]), spec.combine, written["dose_response"], self._probe.sex)

    @property
    def title(self) -> str:
        return f"{self.description}{self._dose_error_method.title_clause}: {self._provenance.subject}"

    @cached_property
    def units(self) -> dict[str, str]:
        """Return what each dose coefficient is per."""
        stated = stated_units(self._design, self._spec)
        return {item.name: per_unit(item, stated) for term in self._design.parts for item in term.linear}

    @property
    def meanings(self) -> dict[str, str]:
        names = self._maximum.names[: len(self._design.baseline_names)]
        of_rates = self._design.likelihood.gives_rates
        has_level = "Intercept" in names or self._design.strata > 0 or not of_rates
        has_reference = self._spec.reference is not None
        words = baseline_meanings(names, of_rates=of_rates, has_level=has_level, has_reference=has_reference)
        if self._design.likelihood.form:
            words |= self._wording.meanings()
        return words

    @property
    def _wording(self) -> Wording:
        form = cast(Form, self._design.likelihood.form)
        units = stated_units(self._design, self._spec)
        return Wording(form, self._spec.scale, units, self._design.levels, self._origin)

    def dose_response_holds(self, exposure: str | None = None) -> list[str]:
        """Return for whom `dose_response` holds.

        Parameters
        ----------
        exposure
            As for `by_dose`.

        Returns
        -------
        list of str
            Clauses such as "at age 70".
        """
        clauses = self._holds(plotted_exposure(self._design, exposure))
        if len(exposures_in(self._design)) > 1:
            clauses.append("other exposures at 0")
        return clauses

    def _holds(self, column: str) -> list[str]:
        """Return where the modifiers of an exposure's terms are all 0, as clauses."""
        wording = self._wording
        modifiers = []
        for term in wording.form.terms:
            if any(column in item.quantities for item in term.linear):
                # A modifier that is made of the exposure is a part of its dose response.
                modifiers += [item for item in (*term.exp, *term.times) if column not in item.quantities]
        return list(wording.centres(modifiers))

    def exposure_label(self, exposure: str | None = None) -> str:
        """Return an exposure's name with its unit, as for an axis.

        Parameters
        ----------
        exposure
            As for `by_dose`.

        Returns
        -------
        str
            A label such as "dose (Gy)".
        """
        return self._label(plotted_exposure(self._design, exposure))

    def _label(self, column: str) -> str:
        unit = unit_of(column, stated_units(self._design, self._spec))
        return f"{column} ({unit})" if unit else column

    def _shown(self) -> Mapping[str, Estimate]:
        """Return the parameters that the fit's table always has."""
        return self.parameters or self.baseline_parameters

    def _further_columns(self, names: list[str]) -> pd.DataFrame:
        parts = ["excess" if name in self._design.excess_names else "log baseline" for name in names]
        return pd.DataFrame({"part": parts, "per": [self.units.get(name, "") for name in names]})

    def to_frame(self) -> pd.DataFrame:
        frame = estimates_frame(self._shown(), "parameter")
        return self._with_units(frame) if self._design.terms else frame

    def to_display(self) -> pd.DataFrame:
        shown = dict(self._shown())
        # The coefficients of a formula were asked for; those of the default baseline were not.
        if self._spec.baseline and self._spec.reference is None:
            shown.update(self.baseline_parameters)
        frame = estimates_display(shown, "parameter")
        if any(self.units.values()):
            frame = self._with_units(frame)
        return frame.assign(meaning=frame["parameter"].map(self.meanings))

    def _with_units(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(per=frame["parameter"].map(self.units).fillna(""))

    def entries(self) -> dict[str, Any]:
        form = self._design.likelihood.form
        terms = written_as(self._design, self._spec)["terms"]
        return {
            "model": self._spec.scale,
            "synthetic": self._provenance.synthetic,
            "parameters": self.parameters,
            "baseline_parameters": self.baseline_parameters,
            "terms": {name: str(term) for name, term in terms.items()},
            "combine": form.combine if form else None,
            "units": self.units,
            "meanings": self.meanings,
            "log_likelihood": self.log_likelihood,
            "deviance": self.deviance,
            "aic": self.aic,
            "parameter_count": self.parameter_count,
            "cases": self.cases,
            "nobs": self.nobs,
            "df_resid": self.df_resid,
            "p_values": self.pvalues,
            "at_edge": self.at_edge,
            "is_finite": self.is_finite,
            "dose_error": self.dose_error,
            "effective_realisations": self.effective_realisations,
        }

    @property
    def _of_realisations(self) -> list[str]:
        """Return the footer's line on the realisations of the dose, if they were weighed."""
        effective = self.effective_realisations
        if effective is None:
            return []
        return [f"Effective number of realisations: {effective:.3g}."]
