"""These modules read one sheet in the field's terms. They lie below the data types, and know none of them."""
