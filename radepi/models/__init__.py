"""What fitting hands to risk: models and estimates, and the model file."""

from radepi.models._average import Average
from radepi.models._averaging import average_models
from radepi.models._contours import Contours
from radepi.models._estimate import Estimate
from radepi.models._excess import ExcessModel
from radepi.models._family import Family
from radepi.models._file import read_model, save_model
from radepi.models._form._term import Term
from radepi.models._power_law import PowerLaw
from radepi.models._provenance import Provenance
from radepi.models._spread import Spread
from radepi.models._transfer import Fit, Model, ModelLike, Transfer

# isort: split
# Shared with the other subpackages, and not promised to users.
from radepi.models._contours import (
    RADII as RADII,
    Rays as Rays,
    normal_rays as normal_rays,
    ray_directions as ray_directions,
)
from radepi.models._endpoint import (
    UNSTATED_ORGAN as UNSTATED_ORGAN,
    WHOLE_BODY as WHOLE_BODY,
    codes_of as codes_of,
    is_organ as is_organ,
    is_part as is_part,
    known_cause as known_cause,
    only_sex as only_sex,
    organ_name as organ_name,
    other_cause as other_cause,
    overlap as overlap,
    same_cause as same_cause,
    usual_name as usual_name,
)
from radepi.models._estimate import (
    DrawnEstimate as DrawnEstimate,
    Limits as Limits,
    bounded as bounded,
    estimates_display as estimates_display,
    estimates_frame as estimates_frame,
    limits_of as limits_of,
    limits_text as limits_text,
    normal_quantile as normal_quantile,
    percentile as percentile,
    wald as wald,
)
from radepi.models._excess import excess_title as excess_title
from radepi.models._family import BySite as BySite
from radepi.models._file import model_text as model_text
from radepi.models._form._dose_column import (
    exposures_of as exposures_of,
    gray_in as gray_in,
    is_unit_of_exposure as is_unit_of_exposure,
    unit_of as unit_of,
)
from radepi.models._form._expand import (
    arguments_of as arguments_of,
    column_key as column_key,
    expand as expand,
    numbers_in as numbers_in,
)
from radepi.models._form._form import (
    COMBINATIONS as COMBINATIONS,
    EAR_UNIT as EAR_UNIT,
    Form as Form,
    Item as Item,
    TermItems as TermItems,
    TermValue as TermValue,
    above_threshold as above_threshold,
    columns_of as columns_of,
    combined as combined,
    lowest_factor as lowest_factor,
    where_needed as where_needed,
)
from radepi.models._form._person import (
    AGES as AGES,
    Covariates as Covariates,
    PersonVariables as PersonVariables,
    follows_age as follows_age,
    level_edges as level_edges,
)
from radepi.models._form._shorthand import (
    Shorthand as Shorthand,
    age_columns as age_columns,
    dose_names as dose_names,
    response_names as response_names,
    short_names as short_names,
)
from radepi.models._form._term import (
    EXPANDING as EXPANDING,
    Terms as Terms,
    checked_terms as checked_terms,
    factors_of as factors_of,
    split_outside_brackets as split_outside_brackets,
)
from radepi.models._form._windows import Window as Window
from radepi.models._leukaemia import LeukaemiaModel as LeukaemiaModel
from radepi.models._power_law import (
    REFERENCE_AGE as REFERENCE_AGE,
    REFERENCE_EXPOSURE_AGE as REFERENCE_EXPOSURE_AGE,
    centred_ages as centred_ages,
)
from radepi.models._provenance import (
    SYNTHETIC as SYNTHETIC,
    about_the_data as about_the_data,
    assumed_cause_notes as assumed_cause_notes,
    check_endpoints as check_endpoints,
    dose_notes as dose_notes,
    endpoint_notes as endpoint_notes,
    origin_notes as origin_notes,
)
from radepi.models._spread import quantiles as quantiles
from radepi.models._uncertainty import skewed as skewed, square_root as square_root
from radepi.models._units import (
    DoseUnit as DoseUnit,
    StatedUnit as StatedUnit,
    amount_and_unit as amount_and_unit,
    denominators_in as denominators_in,
    dose_unit as dose_unit,
    dose_unit_in_description as dose_unit_in_description,
    dose_unit_in_header as dose_unit_in_header,
    given_dose_unit as given_dose_unit,
    gray_per as gray_per,
    multiple_in as multiple_in,
    usual_spelling as usual_spelling,
    without_units as without_units,
)
from radepi.models._vocabulary import GRAY as GRAY, MEASURES as MEASURES, OLDEST_AGE as OLDEST_AGE, SEXES as SEXES
from radepi.models._words import (
    cause_in_words as cause_in_words,
    column_in_words as column_in_words,
    dose_in_words as dose_in_words,
    is_cancer as is_cancer,
    sentence as sentence,
)

__all__ = [
    "Average",
    "Contours",
    "Estimate",
    "ExcessModel",
    "Family",
    "Fit",
    "Model",
    "ModelLike",
    "PowerLaw",
    "Provenance",
    "Spread",
    "Term",
    "Transfer",
    "average_models",
    "read_model",
    "save_model",
]


def __dir__() -> list[str]:
    """List the public names alone, so that completion in a notebook offers nothing private."""
    return sorted(__all__)
