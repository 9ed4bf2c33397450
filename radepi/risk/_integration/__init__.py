"""From sites and doses to excess rates, and from those to lifetime risk."""
