"""The built-in methods. They are ordinary plugins: public API only, and never each other."""
