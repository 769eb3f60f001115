"""Results as files: tables, matrices, a GeoPackage and a map."""
