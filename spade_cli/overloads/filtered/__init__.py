"""Clipping that a filter has bent since: a coupling capacitor, a low-cut, a low-pass or a shelf."""
