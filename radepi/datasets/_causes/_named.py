"""This module lists the causes that can be asked for by name. docs/causes.md gives the lists that they follow."""

import pandas as pd

from radepi._core import Table, recorded
from radepi.datasets._causes._icd import REVISIONS

# ICD-7, ICD-8, ICD-9 and ICD-10; None where no list was at hand.
NAMED_CAUSES: dict[str, tuple[str | None, str | None, str, str]] = {
    "all_causes": ("001-999,E800-E999", "001-999,E800-E999", "001-999,E800-E999", "A00-Z99"),
    "all_cancer": ("140-205", "140-209", "140-208", "C00-C97"),
    "solid": ("140-199", "140-199", "140-199", "C00-C80,C97"),
    "leukaemia": ("204", "204-207", "204-208", "C91-C95"),
    "leukaemia_without_cll": (None, None, "204.0,204.2-208", "C91.0,C91.2-C95"),
    "cll": (None, None, "204.1", "C91.1"),
    "lymphoma": ("200-202,205", "200-202", "200-202", "C81-C86,C96"),
    "myeloma": ("203", "203", "203", "C88,C90"),
    "oral": ("140-148", "140-149", "140-149", "C00-C14"),
    "oesophagus": ("150", "150", "150", "C15"),
    "stomach": ("151", "151", "151", "C16"),
    "colon": ("153", "153", "153", "C18"),
    "rectum": ("154", "154", "154", "C19-C20"),
    "liver": ("155.0,156", "155,197.7,197.8", "155", "C22"),
    "gallbladder": ("155.1", "156", "156", "C23-C24"),
    "pancreas": ("157", "157", "157", "C25"),
    "larynx": ("161", "161", "161", "C32"),
    "lung": ("162-163", "162", "162", "C33-C34"),
    "skin": ("190-191", "172-173", "172-173", "C43-C44"),
    "breast": ("170", "174", "174-175", "C50"),
    "uterus": ("171-174", "180-182", "179-182", "C53-C55"),
    "cervix": ("171", "180", "180", "C53"),
    "ovary": (None, "183.0", "183", "C56"),
    "prostate": ("177", "185", "185", "C61"),
    "bladder": ("181.0", "188", "188", "C67"),
    "kidney": (None, None, "189.0-189.1", "C64-C65"),
    "brain": ("193", "191-192", "191-192", "C70-C72"),
    "thyroid": ("194", "193", "193", "C73"),
    "circulatory": (None, None, "390-459", "I00-I99"),
    "ischaemic_heart": (None, None, "410-414", "I20-I25"),
    "cerebrovascular": (None, None, "430-438", "I60-I69"),
    "respiratory": (None, None, "460-519", "J00-J99"),
}


@recorded
def named_causes() -> Table:
    """Return the causes that `tabulate` knows by name, with their codes in each revision of the ICD.

    Returns
    -------
    Table
        A row for each cause, and a column for each revision. A blank means that the cause is not defined there.

    Examples
    --------
    >>> named_causes().to_frame().set_index("cause").loc["lung", "icd10"]
    'C33-C34'
    """
    rows = [(name, *codes) for name, codes in NAMED_CAUSES.items()]
    columns = ["cause", *(f"icd{revision}" for revision in REVISIONS)]
    return Table("Named causes", pd.DataFrame(rows, columns=columns))
