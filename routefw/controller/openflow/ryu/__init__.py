"""The Ryu app and everything else that touches os-ken."""

# os-ken's controller module fails to import unless this one came first.
import os_ken.base.app_manager  # noqa: F401
