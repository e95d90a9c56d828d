"""A reader, and perhaps a writer, for each kind of network file that other tools make."""
