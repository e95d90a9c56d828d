"""A method as code: how it is run from its source, checked, called and sent to other processes."""
