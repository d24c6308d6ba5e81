"""What users write models with: arrays and grids."""
