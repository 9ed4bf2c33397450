"""Files and bundled data, as tables, matrices, reference rates and populations."""

from radepi._files import File, Source
from radepi.datasets._bands import Bands
from radepi.datasets._bundled._catalogue import catalogue, load_matrix, load_model, load_population, load_standard
from radepi.datasets._bundled._families import load_family
from radepi.datasets._bundled._simulate import Simulation, simulate_cohort
from radepi.datasets._bundled._workers import Workers, simulate_workers
from radepi.datasets._causes._named import named_causes
from radepi.datasets._cohort_matrix import cohort_matrix
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._cohorts._matched_sets import MatchedSets
from radepi.datasets._matrix import Cells, RateMatrix
from radepi.datasets._population import Population, Schedule
from radepi.datasets._rates import ReferenceRates
from radepi.datasets._readers._exposures import read_history, read_people
from radepi.datasets._readers._inspect import Inspection, inspect_file
from radepi.datasets._readers._inspect_record import RecordCheck, inspect_record
from radepi.datasets._readers._people._read_cohort import read_cohort
from radepi.datasets._readers._people._read_sets import read_sets
from radepi.datasets._readers._people._sample_sets import sample_sets
from radepi.datasets._readers._rates._read_population import read_population
from radepi.datasets._readers._rates._read_rates import read_rates
from radepi.datasets._readers._rates._read_sites import read_sites
from radepi.datasets._readers._rates._who import read_who, read_who_sites
from radepi.datasets._readers._read_matrix import read_matrix
from radepi.datasets._readers._read_realisations import with_realisations
from radepi.datasets._readers._read_table import read_table
from radepi.datasets._rows import LeftOut
from radepi.datasets._standardisation import read_study_and_standard
from radepi.datasets._table import PersonYearTable
from radepi.datasets._tabulation._tabulate import tabulate
from radepi.datasets._to_matrix import radiogenic_matrix, to_matrix
from radepi.datasets._to_population import to_population

# isort: split
# Shared with the other subpackages, and not promised to users.
from radepi._files import key as key
from radepi.datasets._align import match_rates as match_rates
from radepi.datasets._bands import BANDS as BANDS, band_columns as band_columns, checked_range as checked_range
from radepi.datasets._bundled._catalogue import (
    MATRICES as MATRICES,
    MEAN_DOSE as MEAN_DOSE,
    POPULATIONS as POPULATIONS,
    STANDARDS as STANDARDS,
    resolve_model as resolve_model,
)
from radepi.datasets._bundled._families import FAMILIES as FAMILIES
from radepi.datasets._bundled._files import DATA as DATA, bundled_table as bundled_table
from radepi.datasets._bundled._published import (
    classic_models as classic_models,
    published_model as published_model,
    published_models as published_models,
    site_name as site_name,
)
from radepi.datasets._bundled._simulate import BASELINE as BASELINE, EXCESS as EXCESS, SUBJECTS as SUBJECTS
from radepi.datasets._causes._definition import Causes as Causes
from radepi.datasets._causes._revision import Revision as Revision
from radepi.datasets._cohort_matrix import BOMBINGS as BOMBINGS
from radepi.datasets._cohorts._risk_sets import RiskSets as RiskSets, risk_sets as risk_sets
from radepi.datasets._cohorts._strata import stratify as stratify
from radepi.datasets._cohorts._timing import with_timing as with_timing
from radepi.datasets._conditions import rounding_notes as rounding_notes
from radepi.datasets._groups import (
    dose_break_notes as dose_break_notes,
    dose_groups as dose_groups,
    group_columns as group_columns,
    group_notes as group_notes,
    is_grouping as is_grouping,
    spelling_notes as spelling_notes,
    sum_by as sum_by,
)
from radepi.datasets._match_cells import match_cells as match_cells
from radepi.datasets._matrix_checks import GROUPS as GROUPS, check_same_bands as check_same_bands
from radepi.datasets._radiogenic import with_implied_groups as with_implied_groups
from radepi.datasets._readers._as_data import (
    DataOptions as DataOptions,
    DataReading as DataReading,
    TableOptions as TableOptions,
    as_data as as_data,
    as_one_cohort as as_one_cohort,
    as_rates as as_rates,
    as_several as as_several,
    as_table as as_table,
    holds_ages_by_ages as holds_ages_by_ages,
    refuse_reader_options as refuse_reader_options,
)
from radepi.datasets._readers._columns import read_rows as read_rows
from radepi.datasets._readers._dose_rows import OF_A_DOSE as OF_A_DOSE
from radepi.datasets._readers._dose_spreads import dose_factors as dose_factors, median_doses as median_doses
from radepi.datasets._readers._exposures import (
    is_by_id as is_by_id,
    needs_reading as needs_reading,
)
from radepi.datasets._readers._office import files_in_layout as files_in_layout
from radepi.datasets._readers._people._read_cohort import CohortColumns as CohortColumns, as_cohort as as_cohort
from radepi.datasets._readers._people._read_sets import SetColumns as SetColumns, as_sets as as_sets
from radepi.datasets._readers._rates._read_rates import as_asked as as_asked
from radepi.datasets._readers._read_realisations import is_file_of_realisations as is_file_of_realisations
from radepi.datasets._readers._read_script import (
    Fields as Fields,
    data_file as data_file,
    inline_fields as inline_fields,
    read_fields as read_fields,
    script_text as script_text,
)
from radepi.datasets._readers._recognise import (
    endpoint_column as endpoint_column,
    has_column as has_column,
    has_named_column as has_named_column,
    holds_matrix as holds_matrix,
    open_file as open_file,
)
from radepi.datasets._realised import REALISED_ROW as REALISED_ROW, Realisations as Realisations
from radepi.datasets._rows import Rows as Rows
from radepi.datasets._sheets._rerf import is_rerf_dose as is_rerf_dose
from radepi.datasets._standardisation import read_rates_beside as read_rates_beside
from radepi.datasets._tabulation._cells import Breaks as Breaks
from radepi.datasets._tabulation._episodes import person_years_by as person_years_by
from radepi.datasets._to_matrix import (
    DOSE_CUTS as DOSE_CUTS,
    LAST_EXPOSURE_AGE as LAST_EXPOSURE_AGE,
    MatrixOptions as MatrixOptions,
    as_matrix as as_matrix,
    dose_range as dose_range,
    in_dose_group as in_dose_group,
    pooled_sexes as pooled_sexes,
    refuse_pooling as refuse_pooling,
    unused_cuts as unused_cuts,
)

__all__ = [
    "Bands",
    "Cells",
    "Cohort",
    "File",
    "Inspection",
    "LeftOut",
    "MatchedSets",
    "PersonYearTable",
    "Population",
    "RateMatrix",
    "RecordCheck",
    "ReferenceRates",
    "Schedule",
    "Simulation",
    "Source",
    "Workers",
    "catalogue",
    "cohort_matrix",
    "inspect_file",
    "inspect_record",
    "load_family",
    "load_matrix",
    "load_model",
    "load_population",
    "load_standard",
    "named_causes",
    "radiogenic_matrix",
    "read_cohort",
    "read_history",
    "read_matrix",
    "read_people",
    "read_population",
    "read_rates",
    "read_sets",
    "read_sites",
    "read_study_and_standard",
    "read_table",
    "read_who",
    "read_who_sites",
    "sample_sets",
    "simulate_cohort",
    "simulate_workers",
    "tabulate",
    "to_matrix",
    "to_population",
    "with_realisations",
]


def __dir__() -> list[str]:
    """List the public names alone, so that completion in a notebook offers nothing private."""
    return sorted(__all__)
