"""A shape in the form that is evaluated: leaves and folds, traced to tapes and pruned by region."""
