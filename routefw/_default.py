"""The only method that the framework knows by name. It stands alone so that ``--help`` is quick."""

DEFAULT_METHOD = "shortest-path"
