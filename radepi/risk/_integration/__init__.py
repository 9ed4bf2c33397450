"""These modules turn sites and doses into excess rates, and those into lifetime risk."""
