"""The pytest fixture for plugin authors."""
