"""What the report and the live page both draw with: the style of figures, and the map."""

from pathlib import Path

ASSETS = Path(__file__).with_name("assets")
