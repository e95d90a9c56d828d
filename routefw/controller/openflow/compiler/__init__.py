"""Plan to rules, and rules to ordered edits. Nothing here does I/O or imports os-ken."""
