"""The inner loops of `diagnostics`."""
