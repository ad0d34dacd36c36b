"""Parameters, arc linearisation, normal equations and the estimators."""
