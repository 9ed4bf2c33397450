"""The tables of statistical offices, as they are downloaded."""
