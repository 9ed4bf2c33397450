"""These modules sort the codes of deaths or diagnoses, from ICD-7 to ICD-10, into causes."""
