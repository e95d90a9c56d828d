"""The ``routefw`` command: one thin file per subcommand.

``routefw --help`` imports every file here, so each imports the library inside its function.
"""
