"""A sweep's folder: its format, and how it is read, written and taken stock of."""
