"""These modules turn individual records into person-years."""
