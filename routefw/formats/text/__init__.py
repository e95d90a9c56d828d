"""From bytes to values: decoding, numbers, units, tables and trees. Knows no format."""
