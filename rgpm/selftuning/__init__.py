"""Maps that find their own settings, and the scikit-learn estimator on top of them."""
