"""File formats: text encodings, delimited text and xlsx workbooks."""
