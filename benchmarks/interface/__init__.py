"""scikit-learn's transformer."""
