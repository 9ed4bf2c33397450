"""The files of Stata, SAS, SPSS and R, and Parquet. Each column is converted by its own declared class or format."""
