"""Results as files: tables, matrices, a GeoPackage, a map and the saved model."""
