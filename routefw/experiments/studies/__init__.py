"""Flow-level studies: methods × networks × matrices × failures × sweeps, against the optimum."""
